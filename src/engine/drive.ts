import { show } from "../checks.js";
import { describe, EarnestError } from "../errors.js";
import { isPromise, type MaybeAsync, run } from "../maybe-async.js";
import type { Effect, Operation } from "../model/operation.js";
import { isRejection, type Rejection } from "../model/rejection.js";
import { isRetryAfter } from "../model/retry-after.js";
import { readState } from "../model/states.js";
import type { Contents } from "../protocol/events.js";
import { hasAttemptsLeft, isInTime, mayAttempt, retryDelayMs } from "../protocol/retry.js";
import type { StepState, Transaction } from "../protocol/transaction.js";
import { runEffect } from "../unit/current.js";
import { decode } from "../values/decode.js";
import { type Encoded, encodeReason } from "../values/encode.js";
import { LazyCommitContext, undoContext } from "./contexts.js";
import { type Core, closedError, cutShortError } from "./core.js";
import { type Evaluation, evaluate } from "./evaluate.js";
import { Invocation } from "./invoke.js";
import { keepLateAnswer } from "./late-answers.js";
import type { Base, Lease } from "./lease.js";
import { type Patience, PREPARE_TIMEOUT_MS } from "./patience.js";
import { encodeReturned } from "./returned.js";
import { bytesOf, checkSize } from "./size.js";

/** If every write takes most of a lease, the lease never looks fresh, though each shows that nobody has taken over. */
const MOST_RENEWALS = 3;

/** Why a drive ended. `retrying`: the next attempt is left to recovery. `lost`: a write was refused. */
export type Stop = "settled" | "parked" | "retrying" | "lost";

/** Carries a transaction from wherever it stands towards its end. New calls, commits and recovery all come here. */
export class Drive {
  readonly lease: Lease;
  /** What was last thrown by an effect or an undo, if anything. */
  failure: { readonly error: unknown } | undefined;
  /** What a `prepare` or `update` threw after earlier effects had run. */
  mistake: { readonly error: unknown } | undefined;

  readonly #core: Core;
  readonly #transaction: Transaction;
  readonly #patience: Patience | undefined;
  /** Whether users' code has answered since the last save. */
  #hasNews = false;
  /** The first try at journalling an answer that came too late. */
  #keeping: Promise<void> | undefined;

  /** Without `patience` it is recovery's: it never waits for a retry, nor keeps the process alive. */
  constructor(core: Core, lease: Lease, patience?: Patience) {
    this.#core = core;
    this.lease = lease;
    this.#transaction = lease.transaction;
    this.#patience = patience;
  }

  async run(): Promise<Stop> {
    const core = this.#core;
    core.drives.enter();
    try {
      if (core.phase === "stopped") throw closedError();
      for (;;) {
        const work = this.#transaction.next();
        if (!("step" in work)) {
          this.lease.record({ type: work.kind === "commit" ? "committed" : "aborted", at: core.now() });
          return (await this.lease.release(null)) ? "settled" : "lost";
        }
        const stop = await (work.kind === "prepare" ? this.#prepare(work.step) : this.#attempt(work.step));
        if (stop) return stop;
      }
    } catch (error) {
      // The call ends here, and has no turn to hand on if the write is sent later.
      this.lease.onRelease = undefined;
      // A decision that could not be written is dropped, since its caller hears of a failure and nothing has run.
      if (this.#hasNews) core.unsaved.add(this.lease);
      throw error;
    } finally {
      this.lease.stopRenewing();
      // The caller may end its process as soon as it has its answer.
      if (this.#keeping) await this.#keeping;
      core.drives.leave();
    }
  }

  /** Prepares a step that had to wait for an effect on its entity. */
  async #prepare(step: StepState): Promise<Stop | undefined> {
    const core = this.#core;
    const { lease } = this;
    // After a take-over nothing has been saved yet, and users' code runs only under a lease.
    if (!lease.isRenewed && !(await lease.renew())) return "lost";
    const operation = core.registry.find(step.record);
    const invocation = this.#newInvocation(undefined);
    this.#hasNews = true;
    await this.#invoke(invocation, () => run(this.#evaluate(step, operation), () => invocation.state === "running"));
    const { state, value } = invocation;
    if (state === "interrupted") return this.#leave(core.now(), "retrying");
    if (state === "rejected") this.#reject(step, value as Rejection);
    else if (state === "returned") {
      const { plan, output } = value as Evaluation;
      lease.record({ type: "prepared", at: core.now(), step: step.index, plan });
      if (output) lease.stage(step, output);
    } else {
      this.mistake = { error: value };
      lease.record({ type: "abandoned", at: core.now(), step: step.index, error: describe(value) });
    }
    return undefined;
  }

  *#evaluate(step: StepState, operation: Operation | undefined): MaybeAsync<Evaluation | Rejection> {
    const { maxValueBytes } = this.#core.settings;
    const evaluation = yield* evaluate(step.record, operation, this.lease.contents(step.slot), maxValueBytes);
    // The other kinds were counted before any effect ran, and may follow one that has no undo.
    if (operation && !isRejection(evaluation)) this.#checkRoomFor(evaluation.plan, evaluation.output);
    return evaluation;
  }

  #checkRoomFor(value: Encoded | undefined, output: Contents | undefined): void {
    checkSize(this.lease.bytes + bytesOf(value) + bytesOf(output?.state), this.#core.settings.maxTransactionBytes);
  }

  /** One attempt at a step's effect or, while undoing, at its undo. */
  async #attempt(step: StepState): Promise<Stop | undefined> {
    const core = this.#core;
    const { lease } = this;
    const operation = core.registry.find(step.record) as Operation;
    const effect = operation.behaviour.effect as Effect;
    const at = core.now();
    if (!mayAttempt(effect.retry, this.#transaction.tries, at)) return this.#giveUp(step, effect);
    if (core.hasStopped()) return this.#leave(at, "retrying");

    const isUndo = this.#transaction.status === "undoing";
    const input = isUndo ? (step.input ?? (lease.bases[step.slot.index] as Base).contents) : lease.contents(step.slot);
    const read = (): unknown => readState(operation.entity, input);
    // A migrate that fails should do so before the decision, while the hold can still be aborted.
    if (this.#transaction.status === "prepared" && input.version !== operation.entity.version) {
      const checked = read();
      if (isPromise(checked)) await (this.#patience?.bound(checked) ?? checked);
    }

    // Counted before it runs, so that an effect that kills its process cannot do so for ever.
    lease.record({ type: "attempt", at: core.now(), step: step.index });
    if (!(await this.#renewBefore(step))) return "lost";
    this.#hasNews = false;
    lease.onLost = undefined;

    const reading = this.#newInvocation(effect);
    const isRead = this.#invoke(reading, read);
    if (isRead) await isRead;
    // Nothing may be awaited between these checks and the effect's start.
    for (let left = MOST_RENEWALS; left > 0 && reading.state === "returned" && lease.isRunningOut(); left--) {
      if (!(await this.#renewBefore(step))) return "lost";
    }
    if (lease.lost) return "lost";
    if (core.hasStopped()) return this.#withdraw(step) ?? this.#leave(core.now(), "retrying");
    if (reading.state !== "returned") return this.#fail(step, effect, reading.value, false);
    const { tries } = this.#transaction;
    if (tries.count > 1 && !isInTime(effect.retry, tries, core.now())) {
      return this.#withdraw(step) ?? this.#giveUp(step, effect);
    }

    const invocation = this.#newInvocation(effect);
    const keep = (value: unknown): void => {
      this.#keeping = keepLateAnswer(core, { ref: this.#transaction.ref, step: step.index, isUndo, value });
    };
    invocation.onLateAnswer = keep;
    this.#hasNews = true;
    await this.#invoke(invocation, () => this.#call(step, operation, reading.value, invocation));
    const { state, value } = invocation;
    if (state === "returned" || state === "rejected") lease.onLost = () => keep(value);
    if (lease.lost) return lease.onLost?.() ?? "lost";
    if (state === "threw" || state === "interrupted") return this.#fail(step, effect, value, state === "interrupted");
    if (isUndo) {
      if (state === "rejected") return this.#fail(step, effect, undoRejected(value as Rejection), false);
      lease.record({ type: "undone", at: core.now(), step: step.index });
    } else if (state === "rejected") this.#reject(step, value as Rejection);
    else return run(this.#succeed(step, operation, value));
    return undefined;
  }

  /** Renews the lease for an attempt that has been recorded but has not started. */
  async #renewBefore(step: StepState): Promise<boolean> {
    try {
      return await this.lease.renew();
    } catch (error) {
      // The write is sent again for the sake of the last step's outcome, but by then nobody is here to run this one.
      this.#withdraw(step);
      this.lease.releaseLater(this.#core.now());
      throw error;
    }
  }

  #withdraw(step: StepState): undefined {
    this.lease.record({ type: "withdrawn", at: this.#core.now(), step: step.index });
  }

  /** Runs users' code under the lease. Returns a promise only if the code is still running. */
  #invoke(invocation: Invocation, code: () => unknown): Promise<void> | undefined {
    this.lease.invocation = invocation;
    if (this.#core.phase !== "stopped" && !this.lease.lost)
      return runEffect(() => invocation.start(code, this.#core.timeouts));
    invocation.interrupt(cutShortError());
    return undefined;
  }

  /** Without an `effect`, the time-out is that of any `prepare`. */
  #newInvocation(effect: Effect | undefined): Invocation {
    return new Invocation(this.#transaction.ref, effect?.timeoutMs ?? PREPARE_TIMEOUT_MS, this.#patience === undefined);
  }

  #call(step: StepState, operation: Operation, state: unknown, invocation: Invocation): unknown {
    const transaction = this.#transaction;
    const { commit, undo } = operation.behaviour.effect as Effect;
    const plan = decode(step.plan);
    if (transaction.status !== "undoing")
      return commit(state, plan, new LazyCommitContext(transaction, step, invocation));
    if (undo) return undo(state, plan, undoContext(transaction, step, invocation));
    throw new EarnestError("undo-missing", `${operation} must be undone, but no longer has an undo.`);
  }

  /** The effect has happened. If what it returned cannot be stored, another attempt would not help. */
  *#succeed(step: StepState, operation: Operation, value: unknown): MaybeAsync<Promise<Stop> | undefined> {
    const { maxValueBytes } = this.#core.settings;
    const bound = (checked: Promise<Contents>): Promise<Contents> => this.#awaitSchema(checked, operation);
    const returned = yield* encodeReturned(operation, this.lease.contents(step.slot), value, maxValueBytes, bound);
    const { result } = returned;
    try {
      if (returned.output === undefined) throw returned.error;
      this.#checkRoomFor(result, returned.output);
    } catch (error) {
      this.failure = { error };
      const why = `The effect succeeded, but what it returned cannot be stored. ${describe(error)}`;
      return this.#park(step, why, result);
    }
    this.lease.record({ type: "done", at: this.#core.now(), step: step.index, result });
    this.lease.stage(step, returned.output);
    return undefined;
  }

  /** A schema is users' code too, and may hang. The effect is done, so only the time-out ends the wait early. */
  async #awaitSchema(written: Promise<Contents>, operation: Operation): Promise<Contents> {
    const invocation = this.#newInvocation(operation.behaviour.effect);
    await invocation.start(() => written, this.#core.timeouts);
    if (invocation.state === "returned") return invocation.value as Contents;
    throw invocation.value;
  }

  #reject(step: StepState, rejection: Rejection): void {
    const reason = encodeReason(rejection.reason, this.#core.settings.maxValueBytes);
    this.lease.record({ type: "rejected", at: this.#core.now(), step: step.index, reason });
  }

  async #fail(step: StepState, effect: Effect, error: unknown, interrupted: boolean): Promise<Stop | undefined> {
    const core = this.#core;
    const at = core.now();
    const askedMs = isRetryAfter(error) ? error.delayMs : undefined;
    this.failure = { error };
    const excused = askedMs === undefined ? undefined : true;
    this.lease.record({ type: "failed", at, step: step.index, error: describe(error), excused });
    if (interrupted) return this.#leave(at, "retrying");

    const { tries } = this.#transaction;
    const delayMs = retryDelayMs(effect.retry, tries, askedMs, core.settings.random());
    if (!mayAttempt(effect.retry, tries, at + delayMs)) return this.#giveUp(step, effect);
    if (!(await this.lease.release(at + delayMs))) return "lost";
    this.#hasNews = false;
    const leftMs = Math.max(0, at + delayMs - core.now());
    if (!this.#patience?.allows(leftMs)) return "retrying";
    if (leftMs > 0) await this.#patience.sleep(leftMs, this);
    return core.phase === "open" && !this.#patience.signal?.aborted ? undefined : "retrying";
  }

  async #giveUp(step: StepState, effect: Effect): Promise<Stop | undefined> {
    const { attempting, error, tries, status } = this.#transaction;
    const last = attempting || error === undefined ? "Its outcome was never recorded." : error;
    const first = new Date(tries.firstAt).toISOString();
    const limit = hasAttemptsLeft(effect.retry, tries)
      ? `, as withinMs has passed since the first at ${first}, or would have by the next, and the provider may have forgotten the key`
      : "";
    const why = `No more attempts are allowed after attempt ${tries.count}${limit}: ${last}`;
    if (status === "undoing" || effect.retry.exhausted === "park") return this.#park(step, why, undefined);
    this.lease.record({ type: "abandoned", at: this.#core.now(), step: step.index, error: why });
    return undefined;
  }

  #park(step: StepState, error: string, result: Encoded | undefined): Promise<Stop> {
    this.lease.record({ type: "parked", at: this.#core.now(), step: step.index, error, result });
    return this.#leave(null, "parked");
  }

  async #leave(dueAt: number | null, stop: Stop): Promise<Stop> {
    return (await this.lease.release(dueAt)) ? stop : "lost";
  }
}

function undoRejected({ reason }: Rejection): Error {
  return new EarnestError("effect-failed", `An undo cannot be rejected, but this one said ${show(reason)}.`);
}
