import { invalid } from "../../base/checks.js";
import { EarnestError } from "../../base/errors.js";
import { defined } from "../../base/invariant.js";
import type { MaybePromise } from "../../base/promises.js";
import { decode } from "../../base/values/decode.js";
import type { Encoded } from "../../base/values/encode.js";
import { encodeResult, salvage } from "../../base/values/results.js";
import { LazyCommitContext, resumeContext, undoContext } from "../../model/contexts.js";
import type { Evaluation } from "../../model/evaluate.js";
import { evaluate } from "../../model/evaluate.js";
import type { ActionOperation, Operation } from "../../model/operation.js";
import type { Rejection } from "../../model/rejection.js";
import { isRejection } from "../../model/rejection.js";
import type { Returned } from "../../model/returned.js";
import { encodeReturned } from "../../model/returned.js";
import { readState } from "../../model/states.js";
import type { Wait } from "../../model/wait.js";
import type { Limits } from "../../protocol/size.js";
import { bytesOf, checkSize } from "../../protocol/size.js";
import type { StepState } from "../../protocol/steps.js";
import type { WaitRequest } from "../../protocol/waiting.js";
import type { Entries } from "../../store/entry-client.js";
import { noEntriesError } from "../../store/entry-client.js";
import type { EngineEvents } from "../runtime/events.js";
import type { InvocationResult } from "../runtime/invocation.js";
import { Invocation } from "../runtime/invocation.js";
import type { Lifecycle } from "../runtime/lifecycle.js";
import { cutShortError } from "../runtime/lifecycle.js";
import type { Timeouts } from "../runtime/timeouts.js";
import { PREPARE_TIMEOUT_MS } from "../runtime/wait-budget.js";
import type { TransactionWriter } from "./transaction-writer.js";

export interface StepCodeNeeds {
  readonly settings: Limits;
  readonly lifecycle: Pick<Lifecycle, "hasStopped">;
  readonly timeouts: Timeouts;
  readonly events: Pick<EngineEvents, "tracer">;
  readonly entries: Pick<Entries, "areSupported">;
  /** Runs users' code outside whatever unit of work the caller is in. */
  isolate<Result>(code: () => Result): Result;
}

/** An answer that cannot be stored, and what could be kept of it for a person. */
export interface Unstorable {
  readonly error: unknown;
  readonly result: Encoded | undefined;
}

/** Calls the users' code of one transaction. Each call has a time-out, and ends if the lease is lost or the engine stops. */
export class StepCode {
  readonly #needs: StepCodeNeeds;
  readonly #writer: TransactionWriter;
  readonly #isBackground: boolean;

  /** @param isBackground Whether the process may exit while the code is pending. */
  constructor(needs: StepCodeNeeds, writer: TransactionWriter, isBackground: boolean) {
    this.#needs = needs;
    this.#writer = writer;
    this.#isBackground = isBackground;
  }

  /** Prepares a step that had to wait for an effect on its entity. A create, remove or check has no operation. */
  prepare(step: StepState, operation: Operation | undefined): MaybePromise<InvocationResult<Evaluation>> {
    const invocation = this.#newInvocation<Evaluation>(PREPARE_TIMEOUT_MS);
    return this.#start(invocation, async () => {
      const input = this.#writer.builder.contents(step.slot);
      const { maxValueBytes } = this.#needs.settings;
      const evaluation = await evaluate(step.record, operation, input, maxValueBytes, () => !invocation.isOver);
      // The other kinds were counted before any effect ran, and may follow one that has no undo.
      if (operation && !isRejection(evaluation)) this.#checkRoomFor(evaluation.plan, evaluation.output?.state);
      return evaluation;
    });
  }

  /** The state that an effect or its undo is given. It may take `migrate` and a schema to make it. */
  readInput(step: StepState, action: ActionOperation): MaybePromise<InvocationResult> {
    const { builder, transaction } = this.#writer;
    const isUndo = transaction.status === "undoing";
    const input = isUndo ? (step.input ?? builder.base(step.slot).contents) : builder.contents(step.slot);
    return this.#start(this.#newInvocation(action.effect.timeoutMs), () => readState(action.operation.entity, input));
  }

  /** Starts `commit`, `resume` or `undo`, in this very turn. */
  attempt(
    step: StepState,
    { operation, effect: { commit, resume, undo, timeoutMs } }: ActionOperation,
    { state, isOverdue }: { readonly state: unknown; readonly isOverdue: boolean },
    onLateAnswer: (value: unknown) => void,
  ): MaybePromise<InvocationResult> {
    const { transaction } = this.#writer;
    const invocation = this.#newInvocation(timeoutMs);
    invocation.onLateAnswer = onLateAnswer;
    const code = (): unknown => {
      const plan = decode(step.plan);
      if (transaction.wait) {
        return defined(resume, "a waiting step's action to have a resume")(
          state,
          plan,
          resumeContext(transaction, step, invocation, isOverdue),
        );
      }
      if (transaction.status !== "undoing")
        return commit(state, plan, new LazyCommitContext(transaction, step, invocation));
      if (undo) return undo(state, plan, undoContext(transaction, step, invocation));
      throw new EarnestError("undo-missing", `${operation} must be undone, but no longer has an undo.`);
    };
    const { tracer } = this.#needs.events;
    if (tracer === undefined) return this.#start(invocation, code);
    return tracer.attempt(transaction, step, () => this.#start(invocation, code));
  }

  /** Checks and encodes what an effect returned. It never throws. */
  async encodeAnswer(step: StepState, { operation, effect }: ActionOperation, value: unknown): Promise<Returned> {
    const { settings, timeouts } = this.#needs;
    // A schema may hang. The effect is done, so only the time-out ends the wait early.
    const bound = <Checked>(checked: Promise<Checked>): Promise<Checked> =>
      this.#newInvocation<Checked>(effect.timeoutMs).run(() => checked, timeouts);
    const { builder } = this.#writer;
    const returned = await encodeReturned(operation, builder.contents(step.slot), value, builder.key, settings, bound);
    try {
      if (returned.output === undefined) return returned;
      if (returned.followUps !== undefined && !this.#needs.entries.areSupported) throw noEntriesError();
      this.#checkRoomFor(returned.result, returned.output.state, returned.followUps);
      return returned;
    } catch (error) {
      return { result: returned.result, error };
    }
  }

  /** Checks and encodes a `wait`. Without a `request` it cannot be stored, and `result` is as much of its info as can be. */
  encodeWait(
    { operation, effect }: ActionOperation,
    { info, withinMs, checkEveryMs }: Wait,
  ): { readonly request: WaitRequest } | Unstorable {
    const { maxValueBytes } = this.#needs.settings;
    try {
      if (effect.resume === undefined)
        throw invalid(`commit of ${operation} returned wait, but the action has no resume.`);
      const request = { info: encodeResult(info, maxValueBytes, "info"), withinMs, checkEveryMs };
      this.#checkRoomFor(request.info);
      return { request };
    } catch (error) {
      return { error, result: salvage(info, maxValueBytes) };
    }
  }

  #checkRoomFor(...values: (Encoded | null | undefined)[]): void {
    const bytes = values.reduce((sum, value) => sum + bytesOf(value), this.#writer.builder.bytes);
    checkSize(bytes, this.#needs.settings.maxTransactionBytes);
  }

  #newInvocation<Value>(timeoutMs: number): Invocation<Value> {
    return new Invocation(this.#writer.ref, timeoutMs, this.#isBackground);
  }

  #start<Value>(
    invocation: Invocation<Value>,
    code: () => MaybePromise<Value | Rejection>,
  ): MaybePromise<InvocationResult<Value>> {
    const { lifecycle, timeouts, isolate } = this.#needs;
    this.#writer.invocation = invocation;
    if (lifecycle.hasStopped() || this.#writer.isLost) invocation.interrupt(cutShortError());
    return isolate(() => invocation.start(code, timeouts));
  }
}
