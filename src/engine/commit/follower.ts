import type { Failure } from "../../model/outcomes.js";
import * as refusals from "../../model/refusals.js";
import type { Registry } from "../../model/registry.js";
import { claimOn } from "../../protocol/ownership.js";
import { Transaction } from "../../protocol/transaction.js";
import type { StoredTransaction } from "../../store/contract.js";
import type { BatchReader } from "../../store/reader.js";
import type { WaitBudget } from "../runtime/wait-budget.js";
import type { Answer, Answers } from "./answers.js";
import type { Holds } from "./holds.js";
import type { NewRunner } from "./runner.js";
import type { Writers } from "./writers.js";

export interface FollowerNeeds {
  readonly reader: Pick<BatchReader, "transaction">;
  readonly registry: Registry;
  readonly writers: Writers;
  readonly holds: Holds;
  readonly answers: Answers;
  readonly newRunner: NewRunner;
}

/** Serves `commit(ref)`, a repeated request, and a call whose transaction has been taken over. */
export class Follower {
  readonly #needs: FollowerNeeds;

  constructor(needs: FollowerNeeds) {
    this.#needs = needs;
  }

  /**
   * Sees a stored transaction to its outcome: commits it if it is a hold, takes it over if nobody owns it, and otherwise
   * waits for its owner.
   *
   * @param isInvolved Whether this call began it. Such a call never hears `pending`, which says that nothing happened.
   */
  async follow(ref: string, budget: WaitBudget, isInvolved: boolean): Promise<Answer> {
    const { reader, registry, writers, holds, answers } = this.#needs;
    for (;;) {
      const { now, stored } = await reader.transaction(ref);
      if (stored === undefined) return refusals.refNotFound(ref);
      const transaction = Transaction.parse(stored);
      const claim = claimOn(stored, transaction, now, writers.owns(ref));
      if (claim.kind === "settled") return answers.ofSettled(transaction);
      if (writers.unsaved.has(ref)) {
        await writers.unsaved.save(ref);
        continue;
      }
      if (claim.kind === "parked" || claim.kind === "asleep") return refusals.inDoubt(transaction);
      if (claim.kind === "expire") {
        await holds.expire(stored);
        continue;
      }

      const obstacle = registry.obstacle(transaction);
      if (claim.kind === "decide") {
        if (obstacle) throw obstacle;
        budget.signal?.throwIfAborted();
      }
      const takesOver = claim.kind === "take-over" && !obstacle && (!isInvolved || budget.allows(0));
      if (claim.kind === "decide" || takesOver) {
        const answer = await this.#run(stored, budget);
        if (answer) return answer;
      } else if (claim.kind === "take-over" && transaction.wait) return refusals.inDoubt(transaction);
      else if (budget.allows(claim.kind === "await-retry" ? claim.inMs : 0)) await budget.poll(ref);
      else return this.#stillRunning(transaction, isInvolved);
    }
  }

  /** `undefined` if another process got there first. */
  async #run(stored: StoredTransaction, budget: WaitBudget): Promise<Answer | undefined> {
    const { writers, answers, newRunner } = this.#needs;
    const writer = await writers.load(stored);
    if (writer === undefined) return undefined;
    const runner = newRunner(writer, budget);
    const stop = await runner.run();
    return stop === "lost" ? undefined : answers.ofRun(runner, stop);
  }

  #stillRunning(transaction: Transaction, isInvolved: boolean): Failure {
    const isRunningWell = transaction.status === "committing" && transaction.error === undefined && !transaction.wait;
    if (isInvolved || !isRunningWell) return refusals.inDoubt(transaction);
    return refusals.running(transaction, this.#needs.writers.owns(transaction.ref));
  }
}
