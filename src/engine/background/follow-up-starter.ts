import { show } from "../../base/checks.js";
import { describe, EarnestError, messageOf } from "../../base/errors.js";
import type { Registry } from "../../model/registry.js";
import type { ScheduledFollowUp } from "../../protocol/follow-ups.js";
import {
  afterFailedStart,
  entriesToEnd,
  entriesToPutOff,
  needsAttention,
  parseFollowUp,
} from "../../protocol/follow-ups.js";
import type { Limits } from "../../protocol/size.js";
import { Transaction } from "../../protocol/transaction.js";
import type { StoredTransaction } from "../../store/contract.js";
import type { EntryWrite, StoredEntry } from "../../store/entries.js";
import type { Entries } from "../../store/entry-client.js";
import type { RequestNeeds } from "../admission/request.js";
import { followUpRequest } from "../admission/request.js";
import type { Started, Submitter } from "../admission/submitter.js";
import type { Holds } from "../commit/holds.js";
import type { EngineEvents } from "../runtime/events.js";
import type { Settings } from "../runtime/settings.js";
import type { HeldEntities } from "./held-entities.js";
import type { Recoverer } from "./recoverer.js";
import type { Finding } from "./work-pool.js";

export interface StarterNeeds extends RequestNeeds {
  readonly registry: Registry;
  readonly entries: Entries;
  readonly holds: Holds;
  readonly submitter: Pick<Submitter, "start">;
  readonly recoverer: Recoverer;
  readonly events: EngineEvents;
  readonly settings: Limits & Pick<Settings, "random">;
  now(): number;
}

/** How often a start that loses a race is tried before it is left to the next pass. Only the first may rest on a guess. */
const MOST_TRIES = 3;

/** Turns one follow-up that is due into a transaction. The write that stores the transaction also deletes the entry. */
export class FollowUpStarter {
  readonly #needs: StarterNeeds;

  constructor(needs: StarterNeeds) {
    this.#needs = needs;
  }

  /** `undefined` if the entry is damaged, or needs code that this engine lacks. Either is reported once. */
  startable(entry: StoredEntry): ScheduledFollowUp | undefined {
    try {
      const followUp = parseFollowUp(entry);
      const obstacle = this.#needs.registry.followUpObstacle(followUp);
      if (obstacle) throw obstacle;
      return followUp;
    } catch (error) {
      return void this.#needs.recoverer.reportOnce(entry.key, error);
    }
  }

  /** Never rejects. */
  async start(first: StoredEntry, firstFollowUp: ScheduledFollowUp, held: HeldEntities): Promise<Finding> {
    const { entries, recoverer, now } = this.#needs;
    try {
      let [entry, followUp] = [first, firstFollowUp];
      for (let tries = 1; tries <= MOST_TRIES; tries++) {
        const result = held.delay(followUp) ? "held" : await this.#try(entry, followUp, held, tries > 1);
        if (result === "held" && held.shouldPutOff()) await entries.write(entriesToPutOff(entry, followUp, now()));
        if (result !== "lost") return result === "held" ? undefined : result;
        // It may have been started, cancelled or put off since it was read.
        const current = await entries.get(entry.key);
        const again = current && (current.dueAt ?? Infinity) <= now() ? this.startable(current) : undefined;
        if (current === undefined || again === undefined) return undefined;
        [entry, followUp] = [current, again];
      }
    } catch (error) {
      recoverer.report(error);
    }
    return undefined;
  }

  async #try(
    entry: StoredEntry,
    followUp: ScheduledFollowUp,
    held: HeldEntities,
    hasLost: boolean,
  ): Promise<Finding | "held" | "lost"> {
    const { holds, submitter, recoverer, events } = this.#needs;
    const ending = entriesToEnd(entry, followUp);
    let started: Started;
    try {
      const start = (): Promise<Started> => submitter.start(followUpRequest(this.#needs, followUp, ending, hasLost));
      started = await (events.tracer?.followUp(followUp, start) ?? start());
    } catch (error) {
      if (isOutage(error)) throw error;
      return void (await this.#noteFailure(entry, followUp, error));
    }
    if (started.kind === "lost") return "lost";
    if (started.kind === "key-used") return void (await this.#drop(followUp, started.found, ending));
    if (started.kind === "ran")
      return { ref: started.runner.writer.ref, fate: recoverer.fateOfRun(started.runner, started.stop) };
    if (started.refusal.kind === "pending") {
      held.add(started.refusal);
      return "held";
    }
    const ref = await holds.recordRefusal(followUp, started.refusal, ending);
    return ref === undefined ? "lost" : { ref, fate: "aborted" };
  }

  /** Its key has been used since it was scheduled. If that was for another request, someone should know. */
  async #drop(followUp: ScheduledFollowUp, found: StoredTransaction, ending: readonly EntryWrite[]): Promise<void> {
    const { entries, events } = this.#needs;
    const { steps, fingerprint } = Transaction.parse(found).begun;
    if (!(await entries.write(ending)) || steps.length === 0) return;
    // Erasing takes fingerprints away.
    if (!fingerprint || !followUp.fingerprint || fingerprint === followUp.fingerprint) return;
    const message = `The follow-up ${show(followUp.key)} of transaction ${followUp.origin} will not run, because transaction ${found.ref} has used its key for a different request.`;
    events.emit("error", new EarnestError("refused", message, { ref: followUp.origin }));
  }

  async #noteFailure(entry: StoredEntry, earlier: ScheduledFollowUp, cause: unknown): Promise<void> {
    const { entries, events, settings, now } = this.#needs;
    const next = afterFailedStart(entry, earlier, { error: describe(cause), at: now(), random: settings.random() });
    if (!(await entries.write(next.entries))) return;
    const { key, origin } = earlier;
    const isStuck = needsAttention(next.followUp);
    const fate =
      earlier.problem !== undefined
        ? "never will: cancel it"
        : isStuck
          ? "needs attention: mend the cause, or cancel it"
          : "will be tried again";
    const message = `The follow-up ${show(key)} of transaction ${origin} could not start, and ${fate}. ${messageOf(cause)}`;
    events.emit("error", new EarnestError(isStuck ? "parked" : "effect-failed", message, { ref: origin, cause }));
  }
}

/** Such an error says nothing against the follow-up. */
function isOutage(error: unknown): boolean {
  return error instanceof EarnestError && (error.code === "closed" || error.code.startsWith("store-"));
}
