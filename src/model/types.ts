/** The types that users write entities and actions against. */

import type { MaybePromise } from "../base/promises.js";
import type { Rejection } from "./rejection.js";
import type { RetryAfter } from "./retry-after.js";
import type { Schema } from "./schema.js";

type Accepted<Returned> = Exclude<Awaited<Returned>, Rejection | RetryAfter>;
type ReasonOf<Returned> = Extract<Awaited<Returned>, Rejection>["reason"];
type ResultOf<Done> = Done extends { result: infer Result } ? Result : undefined;

/** The arguments of an action, which may be left out if it takes none, and then a call's options. */
export type ArgsThen<Args, Options> = undefined extends Args
  ? [args?: Args, options?: Options]
  : [args: Args, options?: Options];

export interface EntityOptions<State, Input = State> {
  /**
   * Checks every state before it is stored. Its output is what is stored, so it must accept its own output.
   * Its defaults also fill in older states as they are read.
   */
  readonly schema?: Schema<Input, State>;
  /** The version of the state's shape. Default 1. */
  readonly version?: number;
  /** Upgrades a state stored under an earlier version, each time it is read. */
  readonly migrate?: (state: unknown, fromVersion: number) => MaybePromise<NoInfer<Input>>;
}

export interface StepOptions {
  /** The revision that the entity must have. */
  readonly revision?: number;
}

/** A kind of thing that has a state and a revision for each id. `_Name` only types the change feed. */
export interface Entity<State = unknown, Input = State, _Name extends string = string> {
  readonly name: string;

  /** Defines a change of state with no outside effect. It takes one durable write, and may be computed again. */
  update<Returned extends MaybePromise<State | Rejection>, Args = undefined, ArgsInput = Args>(
    name: string,
    change: (state: State, args: Args) => Returned,
    options?: { readonly args?: Schema<ArgsInput, Args> },
  ): Action<State, ArgsInput, undefined, undefined, ReasonOf<Returned>>;

  /** Defines a change that has an outside effect, such as a payment. */
  action<
    Prepared,
    Committed extends MaybePromise<{ state: State; result?: unknown } | Rejection | RetryAfter>,
    Args = undefined,
    ArgsInput = Args,
  >(
    name: string,
    definition: ActionDefinition<State, Args, Prepared, Committed, ArgsInput>,
  ): Action<
    State,
    ArgsInput,
    Accepted<Prepared>,
    ResultOf<Accepted<Committed>>,
    ReasonOf<Prepared> | ReasonOf<Committed>
  >;

  /** A step that creates an entity. */
  create(id: string, state: Input): Step<State, undefined, undefined, never>;
  /** A step that removes an entity. */
  remove(id: string, options?: StepOptions): Step<undefined, undefined, undefined, never>;
  /** A step that changes nothing, but requires the entity to be at a revision until the group ends. */
  check(id: string, revision: number): Step<State, undefined, undefined, never>;
}

export interface ActionDefinition<State, Args, Prepared, Committed, ArgsInput = Args> {
  readonly args?: Schema<ArgsInput, Args>;
  /** Decides, and returns the plan or a rejection. It must change nothing, and may run more than once. */
  readonly prepare: (state: State, args: Args) => Prepared;
  /** Runs the effect. A throw means "unknown": it runs again with the same plan and `idempotencyKey`. */
  readonly commit: (state: State, plan: Accepted<Prepared>, context: CommitContext) => Committed;
  /** Takes the effect back when its group fails. It gets the state and plan that `commit` got. */
  readonly undo?: (
    state: State,
    plan: Accepted<Prepared>,
    context: UndoContext<ResultOf<Accepted<Committed>>>,
  ) => unknown;
  /** How long one attempt at `commit` or `undo` may take. Default 60,000. */
  readonly timeoutMs?: number;
  readonly retry?: RetryOptions;
}

export interface RetryOptions {
  /** The most attempts, the first included. Default 10. */
  readonly attempts?: number;
  /** The pause after the first failure. It doubles each time, less up to half for jitter. Default 100. */
  readonly delayMs?: number;
  /** Default 60,000. */
  readonly maxDelayMs?: number;
  /** No attempt starts later than this after the first. Default 23 hours: providers may forget a key after 24. */
  readonly withinMs?: number;
  /** What follows the last failed attempt: wait for a person (default), or undo every step, this one included. */
  readonly exhausted?: "park" | "undo";
}

interface EffectContext {
  /** The same for every attempt in every process. Pass it to the provider. */
  readonly idempotencyKey: string;
  /** Fires when the attempt times out, its lease is lost, or the engine closes. */
  readonly signal: AbortSignal;
  readonly ref: string;
  /** The id of the entity. */
  readonly id: string;
  /** Counts from 1. */
  readonly attempt: number;
}

export interface CommitContext extends EffectContext {
  /** The results of the group's earlier steps, by position. */
  readonly results: readonly unknown[];
}

export interface UndoContext<Result = unknown> extends EffectContext {
  /** The `idempotencyKey` that `commit` had. */
  readonly commitKey: string;
  /** `undefined` if `commit` never reported back, so that the effect may or may not have happened. */
  readonly result: Result | undefined;
}

/** An action or update of any entity. */
export interface AnyAction {
  readonly name: string;
  readonly entity: { readonly name: string };
}

/** What `Entity.update` and `Entity.action` return. */
export interface Action<State, Args, Plan, Result, Reason> extends AnyAction {
  /** A step that runs this action on one entity, for a group. */
  on(id: string, ...rest: ArgsThen<Args, StepOptions>): Step<State, Plan, Result, Reason>;
}

/** One step of a group. */
export interface Step<State = unknown, Plan = unknown, Result = unknown, Reason = unknown> {
  readonly id: string;
  /** Exists only for the compiler. */
  readonly "~types": { state: State; plan: Plan; result: Result; reason: Reason };
}
