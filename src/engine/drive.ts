import { show } from "../checks.js";
import { describe, EarnestError } from "../errors.js";
import { isPromise, type MaybeAsync, run } from "../maybe-async.js";
import type { Effect, Operation } from "../model/operation.js";
import type { Rejection } from "../model/rejection.js";
import { readState } from "../model/states.js";
import type { Contents } from "../protocol/events.js";
import { backOffMs, mayAttempt } from "../protocol/retry.js";
import type { StepState, Transaction } from "../protocol/transaction.js";
import { runEffect } from "../unit/current.js";
import { decode } from "../values/decode.js";
import { type Encoded, encodeReason } from "../values/encode.js";
import { LazyCommitContext, undoContext } from "./contexts.js";
import { type Core, closedError, cutShortError } from "./core.js";
import { type Evaluation, evaluate } from "./evaluate.js";
import { Invocation } from "./invoke.js";
import type { Lease } from "./lease.js";
import { type Patience, PREPARE_TIMEOUT_MS } from "./patience.js";
import { encodeReturned } from "./returned.js";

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
    await this.#invoke(undefined, () =>
      run(evaluate(step.record, operation, lease.contents(step.slot), core.settings.maxValueBytes)),
    );
    const { state, value } = lease.invocation as Invocation;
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

  /** One attempt at a step's effect or, while undoing, at its undo. */
  async #attempt(step: StepState): Promise<Stop | undefined> {
    const core = this.#core;
    const { lease } = this;
    const operation = core.registry.find(step.record) as Operation;
    const effect = operation.behaviour.effect as Effect;
    const at = core.now();
    if (!mayAttempt(effect.retry, this.#transaction.tries, at)) return this.#giveUp(step, effect);
    if (core.hasStopped()) return this.#leave(at, "retrying");

    const input = lease.contents(step.slot);
    // A migrate that fails should do so before the decision, while the hold can still be aborted.
    if (this.#transaction.status === "prepared" && input.version !== operation.entity.version)
      await readState(operation.entity, input);

    // Counted before it runs, so that an effect that kills its process cannot do so for ever.
    lease.record({ type: "attempt", at, step: step.index });
    try {
      if (!(await lease.renew(at))) return "lost";
    } catch (error) {
      // The write is sent again for the sake of the last step's outcome, but by then nobody is here to run this one.
      lease.record({ type: "withdrawn", at, step: step.index });
      lease.releaseLater(at);
      throw error;
    }
    this.#hasNews = false;
    // If this process was paused for the whole lease just now, another may have finished or undone the step.
    if (core.now() >= (lease.dueAt as number) && !(await lease.renew())) return "lost";
    if (core.hasStopped()) {
      lease.record({ type: "withdrawn", at: core.now(), step: step.index });
      return this.#leave(core.now(), "retrying");
    }

    await this.#invoke(effect, () => this.#call(step, operation));
    const { state, value } = lease.invocation as Invocation;
    if (lease.lost) return "lost";
    if (state === "threw" || state === "interrupted") return this.#fail(step, effect, value, state === "interrupted");
    if (this.#transaction.status === "undoing") {
      if (state === "rejected") return this.#fail(step, effect, undoRejected(value as Rejection), false);
      lease.record({ type: "undone", at: core.now(), step: step.index });
    } else if (state === "rejected") this.#reject(step, value as Rejection);
    else return run(this.#succeed(step, operation, value));
    return undefined;
  }

  /** Leaves the outcome in `lease.invocation`. Without an `effect`, the time-out is that of any `prepare`. */
  #invoke(effect: Effect | undefined, code: () => unknown): Promise<void> | undefined {
    const invocation = this.#newInvocation(effect);
    this.lease.invocation = invocation;
    this.#hasNews = true;
    if (this.#core.phase !== "stopped" && !this.lease.lost)
      return runEffect(() => invocation.start(code, this.#core.timeouts));
    invocation.interrupt(cutShortError());
    return undefined;
  }

  #newInvocation(effect: Effect | undefined): Invocation {
    return new Invocation(this.#transaction.ref, effect?.timeoutMs ?? PREPARE_TIMEOUT_MS, this.#patience === undefined);
  }

  #call(step: StepState, operation: Operation): unknown {
    const signal = this.lease.invocation as Invocation;
    const { commit, undo } = operation.behaviour.effect as Effect;
    const undoing = this.#transaction.status === "undoing";
    const call = (state: unknown): unknown => {
      if (!undoing) return commit(state, decode(step.plan), new LazyCommitContext(this.#transaction, step, signal));
      if (undo) return undo(state, decode(step.plan), undoContext(this.#transaction, step, signal));
      throw new EarnestError("undo-missing", `${operation} must be undone, but no longer has an undo.`);
    };
    const input = undoing
      ? (step.input ?? this.lease.bases[step.slot.index]?.contents)
      : this.lease.contents(step.slot);
    const state = readState(operation.entity, input as Contents);
    return isPromise(state) ? state.then(call) : call(state);
  }

  /** The effect has happened. If what it returned cannot be stored, another attempt would not help. */
  *#succeed(step: StepState, operation: Operation, value: unknown): MaybeAsync<Promise<Stop> | undefined> {
    const { maxValueBytes } = this.#core.settings;
    const bound = (checked: Promise<Contents>): Promise<Contents> => this.#awaitSchema(checked, operation);
    const returned = yield* encodeReturned(operation, this.lease.contents(step.slot), value, maxValueBytes, bound);
    const { result } = returned;
    if (returned.output === undefined) {
      this.failure = { error: returned.error };
      const why = `The effect succeeded, but what it returned cannot be stored. ${describe(returned.error)}`;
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
    const { tries } = this.#transaction;
    const at = core.now();
    this.failure = { error };
    this.lease.record({ type: "failed", at, step: step.index, error: describe(error) });
    if (interrupted) return this.#leave(at, "retrying");

    const delayMs = backOffMs(effect.retry, tries.count, core.settings.random());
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
    const last = attempting ? "Its outcome was never recorded." : error;
    const first = new Date(tries.firstAt).toISOString();
    const limit =
      tries.count < effect.retry.attempts
        ? `, as withinMs has passed since the first at ${first} and the provider may have forgotten the key`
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
