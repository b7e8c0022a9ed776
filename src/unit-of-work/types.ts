/** A unit of work as users see it. */

import type { Snapshot } from "../engine/queries/types.js";
import type { WaitOptions } from "../model/options.js";
import type { Outcome } from "../model/outcomes.js";
import type { Participant } from "../model/participant.js";
import type { Action, ArgsThen, Entity, StepOptions } from "../model/types.js";

export interface UnitOptions extends WaitOptions {
  /** The first of its metadata. See `setMeta`. */
  readonly meta?: Readonly<Record<string, unknown>> | undefined;
}

export interface TransactionOptions extends UnitOptions {
  /** How many times the work may run. Default 3. */
  readonly attempts?: number | undefined;
}

/** A step that has been staged. An action has a plan, unless it follows an effect on its entity. */
export interface Staged<State, Plan = undefined> {
  readonly ok: true;
  /** What `get` would now see. */
  readonly state: State;
  readonly plan: Plan | undefined;
}

export interface Savepoint {
  /** False after a rollback to an earlier savepoint, and once the unit of work has ended. */
  readonly valid: boolean;
  /** Drops the steps, hooks and participants that came after it. It can be repeated. */
  rollback(): Promise<void>;
}

/**
 * Reads and staged steps that end as one group. A step that is refused or throws fails the whole unit, unless it is
 * rolled back to a savepoint. Once the unit has ended, using it throws.
 */
export interface UnitOfWork {
  readonly ref: string;
  readonly status: "active" | "doomed" | "committing" | "committed" | "aborted" | "in-doubt";

  /** Sees staged updates, but not what an effect will do. The commit checks that it, or its absence, still holds. */
  get<State, Input>(entity: Entity<State, Input>, id: string): Promise<Omit<Snapshot<State>, "pending"> | undefined>;
  /** Stages a step. An effect runs only at commit. */
  apply<State, Args, Plan, Result, Reason>(
    action: Action<State, Args, Plan, Result, Reason>,
    id: string,
    ...rest: ArgsThen<NoInfer<Args>, StepOptions>
  ): Promise<Outcome<Staged<State, Plan>, Reason>>;
  create<State, Input>(
    entity: Entity<State, Input>,
    id: string,
    state: NoInfer<Input>,
  ): Promise<Outcome<Staged<State>, never>>;
  remove<State, Input>(
    entity: Entity<State, Input>,
    id: string,
    options?: StepOptions,
  ): Promise<Outcome<Staged<undefined>, never>>;

  /** Joining twice is harmless. */
  join(participant: Participant): Promise<void>;
  /** With `optimistic`, a participant that has no savepoints is an error only on rollback. */
  savepoint(options?: { readonly optimistic?: boolean }): Promise<Savepoint>;
  /** Lets the work go on, but makes sure that it ends in an abort. */
  doom(): void;

  /** Adds to `meta.notes` in the journal. */
  note(text: string): void;
  /** Sets `meta.user` in the journal. */
  setUser(user: string): void;
  /** Merges fields into `meta` in the journal. */
  setMeta(fields: Readonly<Record<string, unknown>>): void;

  /** It may stage more. If it throws, the unit aborts. */
  beforeCommit(hook: () => unknown): void;
  /** Runs once the outcome of a commit is durable, or with `false` if the commit failed. */
  afterCommit(hook: (committed: boolean) => unknown): void;
  beforeAbort(hook: () => unknown): void;
  afterAbort(hook: () => unknown): void;
}

/** What `engine.begin()` returns. Disposing of it aborts it, unless it has ended. */
export interface OpenUnitOfWork extends UnitOfWork, AsyncDisposable {
  commit(): Promise<Outcome<{ readonly ok: true; readonly ref: string }>>;
  /** Harmless if it has been aborted already, as it is after a failed commit. */
  abort(): Promise<void>;
}

/** Told of every unit of work of an engine. What it throws goes to `onError` and changes nothing. */
export interface Observer {
  begun?(unit: UnitOfWork): unknown;
  beforeCompletion?(unit: UnitOfWork): unknown;
  afterCompletion?(unit: UnitOfWork): unknown;
}
