/** What effects and undos are told. */

import { decode } from "../base/values/decode.js";
import type { StepState, Transaction } from "../protocol/transaction.js";
import type { CommitContext, UndoContext } from "./types.js";

type LazySignal = Pick<CommitContext, "signal">;

/** Providers remember these keys, so their form must never change. */
export function commitKey(ref: string, step: number): string {
  return `${ref}-${step}`;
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

  constructor({ ref, steps }: Transaction, step: StepState, lazy: LazySignal) {
    this.idempotencyKey = commitKey(ref, step.index);
    this.ref = ref;
    this.id = step.record.id;
    this.attempt = step.attempts;
    this.#lazy = lazy;
    this.#steps = steps;
    this.#index = step.index;
    Object.defineProperty(this, "signal", LazyCommitContext.#SIGNAL);
    if (step.index === 0) this.results = [];
    else Object.defineProperty(this, "results", LazyCommitContext.#RESULTS);
  }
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
  };
}
