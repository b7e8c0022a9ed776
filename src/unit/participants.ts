import { checkFunction, checkName, invalid } from "../checks.js";
import { type Core, closedError } from "../engine/core.js";
import { Invocation } from "../engine/invoke.js";
import type { Lease } from "../engine/lease.js";
import { endEach, PARTICIPANT_TIMEOUT_MS, recordEndings, retryDelayMs } from "../engine/resources.js";
import { EarnestError } from "../errors.js";
import { isPromise } from "../maybe-async.js";
import type { Participant, Resource } from "../model/participant.js";
import { compareText } from "../store/contract.js";

/** How often a participant that only this process knows is asked to end. Resources are asked until they do. */
const MOST_ENDINGS = 10;

function byName(participants: readonly Participant[]): Participant[] {
  return participants.toSorted((a, b) => compareText(a.name, b.name));
}

/** The participants of one unit of work. */
export class Participants {
  readonly #core: Core;
  readonly #ref: string;
  /** In the order in which they joined. */
  readonly #joined: Participant[] = [];

  constructor(core: Core, ref: string) {
    this.#core = core;
    this.#ref = ref;
  }

  get size(): number {
    return this.#joined.length;
  }

  /** The names that recovery must see to. */
  get resources(): string[] {
    return byName(this.#joined)
      .map(({ name }) => name)
      .filter((name) => this.#core.registry.resources.has(name));
  }

  join(participant: Participant): void {
    if (this.#joined.includes(participant)) return;
    const name = checkName("A participant's name", participant?.name);
    for (const method of ["vote", "finish", "abort"] as const)
      checkFunction(`${method} of "${name}"`, participant[method]);
    if (this.#joined.some((other) => other.name === name)) {
      throw invalid(`Another participant named "${name}" has joined already. Give each its own name.`);
    }
    if (typeof (participant as Resource).prepared === "function" && !this.#core.registry.resources.has(name)) {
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
  async vote(lease: Lease): Promise<void> {
    const members = byName(this.#joined);
    for (const phase of ["begin", "write", "vote"] as const) {
      for (const participant of members) {
        if (lease.lost) return;
        if (this.#core.phase === "stopped") throw closedError();
        const invocation = new Invocation(this.#ref, PARTICIPANT_TIMEOUT_MS, false);
        lease.invocation = invocation;
        let call: unknown;
        const start = (): unknown => {
          call = participant[phase]?.({ ref: this.#ref });
          return call;
        };
        await invocation.start(start, this.#core.timeouts);
        if (invocation.signal.aborted) this.#abortAfter(call, participant);
        if (invocation.state !== "returned" && !lease.lost) throw invocation.value;
        if (phase === "vote" && invocation.value === false) {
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
    const core = this.#core;
    const members = byName(this.#joined);
    const endings = await endEach(core, this.#ref, committed, members, false);
    const recorded = isStored ? this.resources : [];
    if (recorded.length > 0)
      await recordEndings(core, this.#ref, endings).catch((error: unknown) => core.report(error));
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
        answer.then(undefined, (failure: unknown) => this.#core.report(failure));
        throw invalid(`shouldRetry of "${participant.name}" returned a promise. It must answer at once.`);
      } catch (failure) {
        this.#core.report(failure);
        return false;
      }
    });
  }

  /** A call that was given up on may still go through, after the abort that is about to follow. */
  #abortAfter(call: unknown, participant: Participant): void {
    const abort = (): unknown => endEach(this.#core, this.#ref, false, [participant], true);
    Promise.resolve(call).then(abort, abort);
  }

  #endLater(participant: Participant, committed: boolean): void {
    const core = this.#core;
    const since = core.now();
    let dueAt = since;
    let tries = 1;
    core.chores.add(async () => {
      if (core.now() < dueAt) return false;
      const endings = await endEach(core, this.#ref, committed, [participant], true);
      dueAt = core.now() + Math.max(retryDelayMs(core.now() - since), 1_000 * tries);
      return endings.get(participant.name) === undefined || ++tries >= MOST_ENDINGS;
    });
  }
}
