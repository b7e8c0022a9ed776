import type { Answer } from "../engine/answers.js";
import type { Core } from "../engine/core.js";
import { fenceRef } from "../engine/fence.js";
import type { Lease } from "../engine/lease.js";
import type { Request } from "../engine/request.js";
import { apply } from "../engine/submit.js";
import { describe } from "../errors.js";
import { isRejection } from "../model/rejection.js";
import { NONE } from "../store/reader.js";
import type { Participants } from "./participants.js";

/**
 * A unit of work's trip through the protocol. With participants it takes the hold first, so that the store names the
 * resources before any of them votes, and nothing is decided until all have.
 */
export class Submission {
  /** Whether the transaction may be in the store. */
  mayBeStored = false;
  /** Whether the decision to commit may have been written. From then on the work must not run again. */
  mayBeDecided = false;
  readonly #core: Core;
  readonly #ref: string;
  readonly #participants: Participants;
  #lease: Lease | undefined;

  constructor(core: Core, ref: string, participants: Participants) {
    this.#core = core;
    this.#ref = ref;
    this.#participants = participants;
  }

  /** Whether the store has acknowledged a write of it. */
  get wasStored(): boolean {
    return this.#lease?.isStored === true;
  }

  async send(request: Request, waitsForHolders: boolean): Promise<Answer> {
    const resources = this.#participants.size > 0 ? this.#participants.resources : undefined;
    const answer = await apply(this.#core, {
      ...request,
      unit: { ref: this.#ref, resources, waitsForHolders, poll: (lease) => this.#poll(lease) },
    });
    // These are answered only when the first write was refused, or never made.
    if (!answer.ok && (answer.error.kind === "conflict" || answer.error.kind === "pending"))
      this.mayBeStored = this.mayBeDecided = false;
    return answer;
  }

  /** Whether it committed, by the store's record: `undefined` while that is unsettled, `missing` if it was pruned. */
  async lookUp(): Promise<boolean | "missing" | undefined> {
    const [stored] = (await this.#core.reader.read(NONE, [this.#ref])).refs;
    // A write that got no answer may still be on its way, and would make a no untrue.
    if (stored === undefined)
      return this.wasStored ? "missing" : (await fenceRef(this.#core, this.#ref)) ? false : undefined;
    return stored.status === "committed" || (stored.status === "aborted" ? false : undefined);
  }

  async #poll(lease: Lease): Promise<boolean> {
    this.#lease = lease;
    this.mayBeStored = true;
    if (this.#participants.size > 0 && !(await this.#holdAndVote(lease))) return false;
    this.mayBeDecided = true;
    return true;
  }

  async #holdAndVote(lease: Lease): Promise<boolean> {
    const core = this.#core;
    core.drives.enter();
    try {
      if (!(await lease.renew())) return false;
      await this.#participants.vote(lease);
      return !lease.lost;
    } catch (error) {
      // If this write fails too the hold expires, which comes to the same.
      lease.record({
        type: "aborted",
        at: core.now(),
        reason: JSON.stringify(describe(isRejection(error) ? error.reason : error)),
      });
      await lease.release(null).catch((failure: unknown) => core.report(failure));
      lease.stopRenewing();
      throw error;
    } finally {
      core.drives.leave();
    }
  }
}
