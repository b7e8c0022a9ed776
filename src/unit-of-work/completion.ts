import { EarnestError } from "../base/errors.js";
import { PARTICIPANT_TIMEOUT_MS } from "../engine/commit/resources.js";
import type { EngineEvents } from "../engine/runtime/events.js";
import { Invocation } from "../engine/runtime/invocation.js";
import type { LocalTasks } from "../engine/runtime/local-tasks.js";
import type { Timeouts } from "../engine/runtime/timeouts.js";
import type { Hooks, Moment } from "./hooks.js";
import type { Participants } from "./participants.js";
import type { Submission } from "./submission.js";
import type { Observer, UnitOfWork } from "./types.js";

export interface CompletionNeeds {
  readonly events: EngineEvents;
  readonly timeouts: Timeouts;
  readonly localTasks: LocalTasks;
}

export interface Parts {
  readonly needs: CompletionNeeds;
  readonly hooks: Hooks;
  readonly participants: Participants;
  readonly submission: Submission;
  readonly observers: ReadonlySet<Observer>;
}

/** Tells everyone how a unit of work ended. What they throw is reported, and changes nothing. */
export class Completion {
  outcome: "committed" | "aborted" | "in-doubt" | undefined;
  /** Hooks may be added until the last of them has run. */
  isOver = false;
  readonly #unit: UnitOfWork;
  readonly #parts: Parts;
  readonly #told = new Set<keyof Observer>();

  constructor(unit: UnitOfWork, parts: Parts) {
    this.#unit = unit;
    this.#parts = parts;
  }

  /** Tells the observers of a moment, unless they have been told. */
  async tell(moment: keyof Observer): Promise<void> {
    if (this.#told.has(moment)) return;
    this.#told.add(moment);
    for (const observer of [...this.#parts.observers]) await this.#guard(() => observer[moment]?.(this.#unit));
  }

  async committed(): Promise<void> {
    this.outcome = "committed";
    await this.#parts.participants.end(true, true);
    await this.tell("afterCompletion");
    await this.#runHooks("afterCommit", true);
    this.isOver = true;
  }

  /** @param triedToCommit A plain abort does not call the after-commit hooks. */
  async aborted(triedToCommit: boolean): Promise<void> {
    this.outcome = "aborted";
    await this.#runHooks("beforeAbort", false);
    await this.tell("beforeCompletion");
    await this.#parts.participants.end(false, this.#parts.submission.mayBeStored);
    await this.tell("afterCompletion");
    if (triedToCommit) await this.#runHooks("afterCommit", false);
    await this.#runHooks("afterAbort", false);
    this.isOver = true;
  }

  /** Nobody may be finished or aborted on a guess, so if the store cannot say yet, each pass of recovery asks again. */
  async whenKnown(isWaiting = false): Promise<void> {
    const { needs, submission, hooks, participants, observers } = this.#parts;
    const check = async (): Promise<boolean> => {
      const committed = await submission.lookUp();
      if (committed === "missing") {
        const { ref } = this.#unit;
        needs.events.emit(
          "error",
          new EarnestError(
            "pruned",
            `Transaction ${ref} was pruned before its participants and hooks heard how it ended.`,
            { ref },
          ),
        );
        return true;
      }
      if (committed === undefined) return false;
      await (committed ? this.committed() : this.aborted(true));
      return true;
    };
    this.outcome = "in-doubt";
    // A wait can last for days, so a unit that has nobody to tell is not kept in memory for it.
    if (isWaiting && hooks.size + participants.size + observers.size === 0) return;
    if (!(await check().catch(() => false))) needs.localTasks.add(check);
  }

  async #runHooks(moment: Moment, committed: boolean): Promise<void> {
    for (const hook of this.#parts.hooks.take(moment)) await this.#guard(() => hook(committed));
  }

  async #guard(code: () => unknown): Promise<void> {
    try {
      await new Invocation(this.#unit.ref, PARTICIPANT_TIMEOUT_MS, false).run(code, this.#parts.needs.timeouts);
    } catch (error) {
      this.#parts.needs.events.emit("error", error);
    }
  }
}
