/** What effects and undos are told. */

import { parseRef } from "../base/identifiers.js";
import { decode } from "../base/values/decode.js";
import type { StepState } from "../protocol/steps.js";
import type { Transaction } from "../protocol/transaction.js";
import type { CommitContext, ResumeContext, UndoContext } from "./types.js";

type LazySignal = Pick<CommitContext, "signal">;

/** Providers remember these keys, so their form must never change. */
export function commitKey(ref: string, step: number): string {
  return `${ref}-${step}`;
}

/** The transaction, and perhaps the step, that a ref or an effect's key names. The key may have a suffix of the caller's. */
export function parseAddressee(text: unknown): { ref: string; step: number | undefined } | undefined {
  const [, start = text, step] = (typeof text === "string" && /^\s*(\w{26})-(\d{1,4})(?:\D.*)?$/s.exec(text)) || [];
  const ref = parseRef(start);
  return ref === undefined ? undefined : { ref, step: step === undefined ? undefined : Number(step) };
}

/**
 * `signal` and `results` are made only if asked for. They are own properties, so that spreading a context keeps them,
 * and all contexts share the same two getters.
 */
export class LazyCommitContext implements CommitContext {
  static readonly #SIGNAL: PropertyDescriptor = {
    enumerable: true,
    get(this: LazyCommitContext): AbortSignal {
      return this.#lazy.signal;
    },
  };
  static readonly #RESULTS: PropertyDescriptor = {
    enumerable: true,
    get(this: LazyCommitContext): unknown[] {
      this.#results ??= this.#steps.slice(0, this.#index).map(({ result }) => decode(result));
      return this.#results;
    },
  };

  readonly idempotencyKey: string;
  readonly ref: string;
  readonly id: string;
  readonly attempt: number;
  declare readonly signal: AbortSignal;
  declare results: readonly unknown[];
  readonly #lazy: LazySignal;
  readonly #steps: readonly StepState[];
  readonly #index: number;
  #results: unknown[] | undefined;

  constructor({ ref, steps }: Transaction, step: StepState, lazy: LazySignal, attempt = step.attempts) {
    this.idempotencyKey = commitKey(ref, step.index);
    this.ref = ref;
    this.id = step.record.id;
    this.attempt = attempt;
    this.#lazy = lazy;
    this.#steps = steps;
    this.#index = step.index;
    Object.defineProperty(this, "signal", LazyCommitContext.#SIGNAL);
    if (step.index === 0) this.results = [];
    else Object.defineProperty(this, "results", LazyCommitContext.#RESULTS);
  }
}

export function resumeContext(
  transaction: Transaction,
  step: StepState,
  lazy: LazySignal,
  overdue: boolean,
): ResumeContext {
  const context = new LazyCommitContext(transaction, step, lazy, transaction.tries.count);
  return Object.assign(context, { info: decode(step.wait?.info), event: decode(step.inbox[0]), overdue });
}

export function undoContext({ ref }: Transaction, step: StepState, lazy: LazySignal): UndoContext {
  return {
    idempotencyKey: `${commitKey(ref, step.index)}-undo`,
    commitKey: commitKey(ref, step.index),
    ref,
    id: step.record.id,
    attempt: step.undoAttempts,
    signal: lazy.signal,
    result: decode(step.result),
    ...(step.wait && { info: decode(step.wait.info) }),
  };
}
