import { show } from "../../base/checks.js";
import { describe, EarnestError } from "../../base/errors.js";
import { defined } from "../../base/invariant.js";
import { isPromise } from "../../base/promises.js";
import { encodeReason } from "../../base/values/encode.js";
import type { ActionOperation } from "../../model/operation.js";
import type { Registry } from "../../model/registry.js";
import type { Rejection } from "../../model/rejection.js";
import { isRetryAfter } from "../../model/retry-after.js";
import type { Returned } from "../../model/returned.js";
import { readState } from "../../model/states.js";
import type { Wait } from "../../model/wait.js";
import { isWait } from "../../model/wait.js";
import type { Attempts } from "../../protocol/attempts.js";
import { afterFailure, afterUnstorableAnswer, beforeAttempt, mayStillStart } from "../../protocol/attempts.js";
import type { WaitingEvent } from "../../protocol/events.js";
import type { Limits } from "../../protocol/size.js";
import type { StepState } from "../../protocol/steps.js";
import { afterWait, isOverdue, repeatsWait, waitingEvent } from "../../protocol/waiting.js";
import type { InvocationResult } from "../runtime/invocation.js";
import type { Lifecycle } from "../runtime/lifecycle.js";
import { closedError } from "../runtime/lifecycle.js";
import type { Settings } from "../runtime/settings.js";
import type { WaitBudget } from "../runtime/wait-budget.js";
import type { LateAnswers } from "./late-answers.js";
import type { StepCodeNeeds, Unstorable } from "./step-code.js";
import { StepCode } from "./step-code.js";
import type { TransactionWriter } from "./transaction-writer.js";
import type { UnsavedOutcomes } from "./unsaved-outcomes.js";

export interface RunnerNeeds extends StepCodeNeeds {
  readonly settings: Limits & Pick<Settings, "random">;
  readonly lifecycle: Lifecycle;
  readonly registry: Registry;
  readonly unsaved: UnsavedOutcomes;
  readonly lateAnswers: LateAnswers;
  now(): number;
}

/** Why a run ended. `retrying`: the next attempt is left to recovery. `lost`: a write was refused. */
export type Stop = "settled" | "parked" | "retrying" | "waiting" | "lost";

/** A run in the background, as any without a budget is, never waits for a retry, nor keeps the process alive. */
export type NewRunner = (writer: TransactionWriter, budget?: WaitBudget, isBackground?: boolean) => TransactionRunner;

/** If every write takes most of a lease, the lease never looks fresh, though each shows that nobody has taken over. */
const MOST_RENEWALS = 3;

/**
 * Carries a transaction from wherever it stands towards its end: asks the protocol what is next, does it, and records
 * what came of it. New calls, commits, verdicts and recovery all come here. Its private methods answer with a `Stop`,
 * or with nothing to go on.
 */
export class TransactionRunner {
  readonly writer: TransactionWriter;
  /** What was last thrown by an effect or an undo, if anything. */
  failure: { readonly error: unknown } | undefined;
  /** What a `prepare` or `update` threw after earlier effects had run. */
  mistake: { readonly error: unknown } | undefined;

  readonly #needs: RunnerNeeds;
  readonly #budget: WaitBudget | undefined;
  readonly #isBackground: boolean;
  readonly #code: StepCode;
  /** Whether users' code has answered since the last save. */
  #hasNews = false;
  /** The first try at journalling an answer that came too late. */
  #keeping: Promise<void> | undefined;

  constructor(needs: RunnerNeeds, writer: TransactionWriter, budget?: WaitBudget, isBackground = budget === undefined) {
    this.#needs = needs;
    this.writer = writer;
    this.#budget = budget;
    this.#isBackground = isBackground;
    this.#code = new StepCode(needs, writer, isBackground);
  }

  async run(): Promise<Stop> {
    const { lifecycle, unsaved, now } = this.#needs;
    const { writer } = this;
    lifecycle.runs.enter();
    try {
      if (lifecycle.hasStopped()) throw closedError();
      for (;;) {
        if (writer.transaction.status === "parked") return await this.#leave(null, "parked");
        const work = writer.transaction.next();
        if (!("step" in work)) {
          writer.builder.record({ type: work.kind === "commit" ? "committed" : "aborted", at: now() });
          return (await writer.release(null)) ? "settled" : "lost";
        }
        const stop = await (work.kind === "prepare" ? this.#prepare(work.step) : this.#attempt(work.step));
        if (stop) return stop;
      }
    } catch (error) {
      // The call ends here, and has no turn to hand on if the write is sent later.
      writer.onLastWrite = undefined;
      // A decision that could not be written is dropped, since its caller hears of a failure and nothing has run.
      if (this.#hasNews) unsaved.add(writer);
      throw error;
    } finally {
      writer.stopRenewing();
      // The caller may end its process as soon as it has its answer.
      if (this.#keeping) await this.#keeping;
      lifecycle.runs.leave();
    }
  }

  /** Prepares a step that had to wait for an effect on its entity. */
  async #prepare(step: StepState): Promise<Stop | undefined> {
    const { registry, now } = this.#needs;
    const { writer } = this;
    // After a take-over nothing has been saved yet, and users' code runs only under a lease.
    if (!writer.hasLease && !(await writer.renew())) return "lost";
    this.#hasNews = true;
    const result = await this.#code.prepare(step, registry.find(step.record));
    if (result.kind === "interrupted") return this.#leave(now(), "retrying");
    if (result.kind === "rejected") this.#reject(step, result.value);
    else if (result.kind === "returned") {
      const { plan, output } = result.value;
      writer.builder.record({ type: "prepared", at: now(), step: step.index, plan });
      if (output) writer.builder.stage(step, output);
    } else {
      this.mistake = { error: result.value };
      writer.builder.record({ type: "abandoned", at: now(), step: step.index, error: describe(result.value) });
    }
    return undefined;
  }

  /** One attempt at a step's effect or, while undoing, at its undo. */
  async #attempt(step: StepState): Promise<Stop | undefined> {
    const { registry, lifecycle, lateAnswers, now } = this.#needs;
    const { writer } = this;
    const { transaction, builder } = writer;
    const action = registry.action(step.record);
    const attempts: Attempts = { transaction, step, policy: action.effect.retry };
    const decision = beforeAttempt(attempts, now());
    if (decision.kind === "give-up") return void builder.record(decision.event);
    if (lifecycle.hasStopped()) return this.#leave(now(), "retrying");

    // A migrate that fails should do so before the decision, while the hold can still be aborted.
    const { entity } = action.operation;
    if (transaction.status === "prepared" && builder.contents(step.slot).version !== entity.version) {
      const migrated = Promise.resolve(readState(entity, builder.contents(step.slot)));
      await defined(this.#budget, "a caller behind every decision to commit").bound(migrated);
    }
    // A routine check that learns nothing leaves no trace, or a long wait would grow the journal without end.
    // The first after a verdict must stay, as it is what ends a limit that was carried over.
    const isRoutine = transaction.phase === "waiting" && step.inbox.length === 0 && !transaction.tries.isCarriedOver;
    const recordRepeat = isRoutine ? builder.checkpoint() : undefined;
    builder.record({ type: "attempt", at: now(), step: step.index });
    if (!(await this.#renewBefore(step))) return "lost";
    this.#hasNews = false;
    writer.onLost = undefined;

    const reading = this.#code.readInput(step, action);
    const input = isPromise(reading) ? await reading : reading;
    for (let left = MOST_RENEWALS; left > 0 && input.kind === "returned" && writer.isLeaseRunningOut(); left--) {
      if (!(await this.#renewBefore(step))) return "lost";
    }
    // From here nothing is awaited until the effect has started, so these checks still hold then.
    if (writer.isLost) return "lost";
    if (lifecycle.hasStopped()) {
      this.#withdraw(step);
      return this.#leave(now(), "retrying");
    }
    if (input.kind !== "returned") return this.#fail(attempts, input);
    if (!mayStillStart(attempts, now())) return void this.#withdraw(step);

    const isUndo = transaction.status === "undoing";
    const keep = (value: unknown): void => {
      this.#keeping = lateAnswers.keep({ ref: transaction.ref, step: step.index, isUndo, value });
    };
    this.#hasNews = true;
    const overdue = transaction.wait !== undefined && isOverdue(transaction.wait, now());
    const result = await this.#code.attempt(step, action, { state: input.value, isOverdue: overdue }, keep);
    if (result.kind === "returned" || result.kind === "rejected") {
      const keepResult = (): void => keep(result.value);
      if (writer.isLost) keepResult();
      else writer.onLost = keepResult;
    }
    if (writer.isLost) return "lost";
    if (isUndo) return this.#recordUndo(attempts, result);
    if (isWait(result.value)) return this.#recordWait(step, action, result.value, overdue, recordRepeat);
    if (result.kind === "rejected") return void this.#reject(step, result.value);
    if (result.kind !== "returned") return this.#fail(attempts, result);
    return this.#recordDone(step, await this.#code.encodeAnswer(step, action, result.value));
  }

  async #recordWait(
    step: StepState,
    action: ActionOperation,
    wait: Wait,
    wasOverdue: boolean,
    recordRepeat: ((event: WaitingEvent) => void) | undefined,
  ): Promise<Stop | undefined> {
    const { builder } = this.writer;
    const at = this.#needs.now();
    const encoded = this.#code.encodeWait(action, wait);
    if (!("request" in encoded)) return void this.#parkUnstorable(step, encoded);
    const event = waitingEvent(step, encoded.request, at);
    if (recordRepeat && repeatsWait(step, event)) recordRepeat(event);
    else builder.record(event);
    const decision = afterWait(step, at, wasOverdue && wait.withinMs === undefined);
    if (decision.kind === "give-up") builder.record(decision.event);
    return decision.kind === "sleep" ? this.#leave(decision.dueAt, "waiting") : undefined;
  }

  #parkUnstorable(step: StepState, { error, result }: Unstorable): void {
    this.failure = { error };
    this.writer.builder.record(afterUnstorableAnswer(step, this.#needs.now(), describe(error), result));
  }

  #recordDone(step: StepState, answer: Returned): undefined {
    const { builder } = this.writer;
    if (answer.output === undefined) return void this.#parkUnstorable(step, answer);
    const { result: encoded, followUps } = answer;
    builder.record({ type: "done", at: this.#needs.now(), step: step.index, result: encoded, followUps });
    builder.stage(step, answer.output);
  }

  #recordUndo(attempts: Attempts, result: InvocationResult): Promise<Stop | undefined> | undefined {
    if (result.kind === "rejected" || isWait(result.value)) {
      const message =
        result.kind === "rejected"
          ? `An undo cannot be rejected, but this one said ${show(result.value.reason)}.`
          : "An undo cannot wait. Throw, or return retryAfter, until it has finished.";
      return this.#fail(attempts, { kind: "threw", value: new EarnestError("effect-failed", message) });
    }
    if (result.kind !== "returned") return this.#fail(attempts, result);
    this.writer.builder.record({ type: "undone", at: this.#needs.now(), step: attempts.step.index });
    return undefined;
  }

  async #fail(attempts: Attempts, { kind, value: error }: InvocationResult): Promise<Stop | undefined> {
    const { settings, lifecycle, now } = this.#needs;
    const { writer } = this;
    const at = now();
    const askedMs = isRetryAfter(error) ? error.delayMs : undefined;
    const excused = askedMs === undefined ? undefined : true;
    this.failure = { error };
    writer.builder.record({ type: "failed", at, step: attempts.step.index, error: describe(error), excused });
    if (kind === "interrupted") return this.#leave(at, "retrying");

    const decision = afterFailure(attempts, at, askedMs, settings.random());
    if (decision.kind === "give-up") return void writer.builder.record(decision.event);
    if (!(await writer.release(decision.dueAt))) return "lost";
    this.#hasNews = false;
    // A caller that can wait this long retries in place. Otherwise recovery does.
    const leftMs = Math.max(0, decision.dueAt - now());
    if (this.#isBackground || !this.#budget?.allows(leftMs)) return "retrying";
    if (leftMs > 0) await this.#budget.sleep(leftMs, this);
    return lifecycle.isOpen() && !this.#budget.signal?.aborted ? undefined : "retrying";
  }

  /** Renews the lease for an attempt that has been recorded but has not started. */
  async #renewBefore(step: StepState): Promise<boolean> {
    try {
      return await this.writer.renew();
    } catch (error) {
      // The write is sent again for the sake of the last step's outcome, but by then nobody is here to run this one.
      this.#withdraw(step);
      this.writer.releaseLater(this.#needs.now());
      throw error;
    }
  }

  #withdraw(step: StepState): void {
    this.writer.builder.record({ type: "withdrawn", at: this.#needs.now(), step: step.index });
  }

  #reject(step: StepState, rejection: Rejection): void {
    const reason = encodeReason(rejection.reason, this.#needs.settings.maxValueBytes);
    this.writer.builder.record({ type: "rejected", at: this.#needs.now(), step: step.index, reason });
  }

  async #leave(dueAt: number | null, stop: Stop): Promise<Stop> {
    return (await this.writer.release(dueAt)) ? stop : "lost";
  }
}
