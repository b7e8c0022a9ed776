import { checkFunction, checkName, invalid } from "../base/checks.js";
import { EarnestError } from "../base/errors.js";
import { isPromise } from "../base/promises.js";
import type { Resources } from "../engine/commit/resources.js";
import { PARTICIPANT_TIMEOUT_MS } from "../engine/commit/resources.js";
import type { TransactionWriter } from "../engine/commit/transaction-writer.js";
import type { EngineEvents } from "../engine/runtime/events.js";
import { Invocation } from "../engine/runtime/invocation.js";
import type { Lifecycle } from "../engine/runtime/lifecycle.js";
import { closedError } from "../engine/runtime/lifecycle.js";
import type { LocalTasks } from "../engine/runtime/local-tasks.js";
import type { Timeouts } from "../engine/runtime/timeouts.js";
import type { Participant, Resource } from "../model/participant.js";
import type { Registry } from "../model/registry.js";
import { resourceRetryDelayMs } from "../protocol/retry.js";
import { compareText } from "../store/contract.js";

export interface ParticipantsNeeds {
  readonly registry: Pick<Registry, "resources">;
  readonly lifecycle: Pick<Lifecycle, "hasStopped">;
  readonly events: EngineEvents;
  readonly timeouts: Timeouts;
  readonly localTasks: LocalTasks;
  readonly resources: Resources;
  now(): number;
}

/** How often a participant that only this process knows is asked to end. Resources are asked until they do. */
const MOST_ENDINGS = 10;

function byName(participants: readonly Participant[]): Participant[] {
  return participants.toSorted((a, b) => compareText(a.name, b.name));
}

/** The participants of one unit of work. */
export class Participants {
  readonly #needs: ParticipantsNeeds;
  readonly #ref: string;
  /** In the order in which they joined. */
  readonly #joined: Participant[] = [];

  constructor(needs: ParticipantsNeeds, ref: string) {
    this.#needs = needs;
    this.#ref = ref;
  }

  get size(): number {
    return this.#joined.length;
  }

  /** The names that recovery must see to. */
  get resources(): string[] {
    return byName(this.#joined)
      .map(({ name }) => name)
      .filter((name) => this.#needs.registry.resources.has(name));
  }

  join(participant: Participant): void {
    if (this.#joined.includes(participant)) return;
    const name = checkName("A participant's name", participant?.name);
    for (const method of ["vote", "finish", "abort"] as const)
      checkFunction(`${method} of "${name}"`, participant[method]);
    if (this.#joined.some((other) => other.name === name)) {
      throw invalid(`Another participant named "${name}" has joined already. Give each its own name.`);
    }
    if (typeof (participant as Resource).prepared === "function" && !this.#needs.registry.resources.has(name)) {
      throw invalid(`After a crash nothing would end the votes of "${name}". Add it to createEngine({ resources }).`);
    }
    this.#joined.push(participant);
  }

  /** Returns the rollback, which also aborts and drops those who join later. */
  async savepoint(optimistic: boolean): Promise<() => Promise<void>> {
    const { size } = this;
    const members = byName(this.#joined);
    const unable = members.find((participant) => participant.savepoint === undefined);
    const refuse = (): never => {
      throw new EarnestError(
        "savepoint-invalid",
        `The participant "${unable?.name}" has no savepoints, so it cannot be rolled back.`,
      );
    };
    if (unable && !optimistic) refuse();
    const savepoints: ({ rollback(): unknown } | undefined)[] = [];
    for (const participant of members) savepoints.push(await participant.savepoint?.({ ref: this.#ref }));

    return async () => {
      if (unable) refuse();
      for (const savepoint of savepoints) await savepoint?.rollback();
      for (const late of byName(this.#joined.slice(size))) {
        await late.abort({ ref: this.#ref });
        this.#joined.splice(this.#joined.indexOf(late), 1);
      }
    };
  }

  /** Throws the first no. Returns early if the hold is lost, which the next save will find. */
  async vote(writer: TransactionWriter): Promise<void> {
    const members = byName(this.#joined);
    for (const phase of ["begin", "write", "vote"] as const) {
      for (const participant of members) {
        if (writer.isLost) return;
        if (this.#needs.lifecycle.hasStopped()) throw closedError();
        const invocation = new Invocation(this.#ref, PARTICIPANT_TIMEOUT_MS, false);
        writer.invocation = invocation;
        let call: unknown;
        const start = (): unknown => {
          call = participant[phase]?.({ ref: this.#ref });
          return call;
        };
        const { kind, value } = await invocation.start(start, this.#needs.timeouts);
        if (invocation.signal.aborted) this.#abortAfter(call, participant);
        if (kind !== "returned" && !writer.isLost) throw value;
        if (phase === "vote" && value === false) {
          throw new EarnestError("participant-failed", `The participant "${participant.name}" voted no.`, {
            ref: this.#ref,
          });
        }
      }
    }
  }

  /**
   * Finishes or aborts every one, and never throws.
   *
   * @param isStored Whether the transaction reached the store, so that recovery will see to the resources that fail.
   */
  async end(committed: boolean, isStored: boolean): Promise<void> {
    const needs = this.#needs;
    const members = byName(this.#joined);
    const endings = await needs.resources.endEach(this.#ref, committed, members, false);
    const recorded = isStored ? this.resources : [];
    if (recorded.length > 0)
      await needs.resources
        .recordEndings(this.#ref, endings)
        .catch((error: unknown) => needs.events.emit("error", error));
    for (const participant of members) {
      if (endings.get(participant.name) !== undefined && !recorded.includes(participant.name))
        this.#endLater(participant, committed);
    }
  }

  wouldRetry(error: unknown): boolean {
    return this.#joined.some((participant) => {
      try {
        const answer = participant.shouldRetry?.(error);
        if (!isPromise(answer)) return Boolean(answer);
        // A promise is truthy whatever it will say, and must not become an unhandled rejection.
        answer.then(undefined, (failure: unknown) => this.#needs.events.emit("error", failure));
        throw invalid(`shouldRetry of "${participant.name}" returned a promise. It must answer at once.`);
      } catch (failure) {
        this.#needs.events.emit("error", failure);
        return false;
      }
    });
  }

  /** A call that was given up on may still go through, after the abort that is about to follow. */
  #abortAfter(call: unknown, participant: Participant): void {
    const abort = (): unknown => this.#needs.resources.endEach(this.#ref, false, [participant], true);
    Promise.resolve(call).then(abort, abort);
  }

  #endLater(participant: Participant, committed: boolean): void {
    const needs = this.#needs;
    const since = needs.now();
    let dueAt = since;
    let tries = 1;
    needs.localTasks.add(async () => {
      if (needs.now() < dueAt) return false;
      const endings = await needs.resources.endEach(this.#ref, committed, [participant], true);
      dueAt = needs.now() + Math.max(resourceRetryDelayMs(needs.now() - since), 1_000 * tries);
      return endings.get(participant.name) === undefined || ++tries >= MOST_ENDINGS;
    });
  }
}
