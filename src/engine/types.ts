/** The engine as users see it. */

import type { Clock } from "../clock.js";
import type {
  Acknowledged,
  Committed,
  GroupCommitted,
  GroupHeld,
  Held,
  Outcome,
  ReasonOfSteps,
  Ref,
} from "../model/outcomes.js";
import type { Resource } from "../model/participant.js";
import type { Rejection } from "../model/rejection.js";
import type { Action, AnyAction, ArgsThen, Entity, Step, StepOptions } from "../model/types.js";
import type {
  Change,
  ChangeOf,
  ChangesOptions,
  HistoryItem,
  HistoryOptions,
  ListOptions,
  Page,
  Snapshot,
  TransactionDetails,
  TransactionsOptions,
} from "../queries/types.js";
import type { Store } from "../store/contract.js";
import type { Observer, OpenUnitOfWork, TransactionOptions, UnitOfWork, UnitOptions } from "../unit/types.js";

export interface EngineOptions {
  readonly store: Store;
  /** Every action and update that this engine will run or recover. */
  readonly actions?: readonly AnyAction[];
  /** What recovery calls to end the participants of units of work, by name. */
  readonly resources?: readonly Resource[];
  /** How long after a process dies its work is taken over. Default 30,000. */
  readonly leaseMs?: number;
  /** Recovery in the background: every 1,000 ms and 32 transactions at a time, unless set otherwise. */
  readonly recovery?: boolean | { readonly everyMs?: number; readonly concurrency?: number };
  /** By default a value may take 1 MiB as JSON and all those of a transaction 128 MiB, and 100,000 calls may wait. */
  readonly limits?: {
    readonly valueBytes?: number;
    readonly transactionBytes?: number;
    readonly waitingCalls?: number;
  };
  /** Gets the errors that no caller is waiting for. By default a summary of each goes to `console.error`. */
  readonly onError?: (error: Error) => unknown;
  /** For tests: replaces the timers and the store's clock. See `manualClock`. */
  readonly clock?: Clock;
}

export interface WaitOptions {
  /** How long to wait for a turn, a retry, or the same transaction running elsewhere. Default 5,000. */
  readonly waitMs?: number | undefined;
  /** Stops the waiting. It never abandons an effect that has started. */
  readonly signal?: AbortSignal | undefined;
}

export interface WriteOptions extends WaitOptions {
  /** An idempotency key: a repeat of the request gets the first outcome. */
  readonly key?: string | undefined;
  /** Who and why. It is kept in the journal. */
  readonly meta?: unknown;
}

export interface HoldOptions extends WriteOptions {
  /** How long the hold lasts. Default 15 minutes; may be `Infinity`. */
  readonly ttlMs?: number | undefined;
}

/** A person's finding about a parked step. For a parked undo, `done` and `failed` both move on, and take no state. */
export type Verdict =
  | { readonly as: "retry" }
  | { readonly as: "failed"; readonly reason?: unknown }
  | { readonly as: "done"; readonly state?: unknown; readonly result?: unknown };

export interface ResolveOptions extends WaitOptions {
  /** The length of the timeline that the verdict is based on. If more has happened since, the call is `too-late`. */
  readonly seen?: number | undefined;
  readonly meta?: unknown;
}

/** The refs that one pass of recovery dealt with, by where it left them. */
export interface RecoveryReport {
  readonly committed: string[];
  readonly aborted: string[];
  readonly parked: string[];
  readonly retrying: string[];
  /** They need an action or a resource that this engine does not know. */
  readonly orphaned: string[];
}

export interface PruneReport {
  readonly transactions: number;
  readonly revisions: number;
}

export interface PruneOptions {
  readonly before: Date | number;
  readonly onProgress?: (soFar: PruneReport) => void;
}

/** What `commit` answers for a plain string: the fields of a single action, or the `steps` of a group. */
export type CommittedAnything = Committed<unknown, unknown> & Partial<GroupCommitted>;

export interface Engine extends AsyncDisposable {
  create<State, Input>(
    entity: Entity<State, Input>,
    id: string,
    state: NoInfer<Input>,
    options?: WriteOptions,
  ): Promise<Outcome<Committed<State>, never>>;
  /** Leaves a tombstone. Creating the id again continues its revisions. */
  remove<State, Input>(
    entity: Entity<State, Input>,
    id: string,
    options?: WriteOptions & StepOptions,
  ): Promise<Outcome<Committed<undefined>, never>>;

  /** Holds the entity and stores the plan. No effect runs until `commit`. */
  prepare<State, Args, Plan, Result, Reason>(
    action: Action<State, Args, Plan, Result, Reason>,
    id: string,
    ...rest: ArgsThen<NoInfer<Args>, HoldOptions & StepOptions>
  ): Promise<Outcome<Held<State, Plan, Result, Reason>, Reason>>;
  /** Runs a prepared transaction, from any process. Repeating it returns the first outcome. */
  commit<Success, Reason>(ref: Ref<Success, Reason>, options?: WaitOptions): Promise<Outcome<Success, Reason>>;
  commit(ref: string, options?: WaitOptions): Promise<Outcome<CommittedAnything>>;
  /** Gives up a hold. By key it works even before the request arrives, which then answers `aborted`. */
  abort(target: string | { readonly key: string }, reason?: unknown): Promise<Outcome<Acknowledged, never>>;
  /** Prepares and commits. */
  apply<State, Args, Plan, Result, Reason>(
    action: Action<State, Args, Plan, Result, Reason>,
    id: string,
    ...rest: ArgsThen<NoInfer<Args>, HoldOptions & StepOptions>
  ): Promise<Outcome<Committed<State, Result>, Reason>>;

  /** Holds all the entities of a group, or none. */
  prepareAll<const Steps extends readonly Step[]>(
    steps: Steps,
    options?: HoldOptions,
  ): Promise<Outcome<GroupHeld<Steps>, ReasonOfSteps<Steps>>>;
  /** Runs the steps in order. If one is rejected, the earlier ones are undone. Nobody sees it half done. */
  applyAll<const Steps extends readonly Step[]>(
    steps: Steps,
    options?: HoldOptions,
  ): Promise<Outcome<GroupCommitted<Steps>, ReasonOfSteps<Steps>>>;

  /** The entity as it is or, with `revision`, as it was. It never waits for a holder. */
  get<State, Input>(
    entity: Entity<State, Input>,
    id: string,
    options?: StepOptions,
  ): Promise<Snapshot<State> | undefined>;
  /** Entities in the UTF-8 byte order of their ids. */
  list<State, Input>(entity: Entity<State, Input>, page?: ListOptions): Promise<Page<Snapshot<State>>>;
  /** An entity's revisions, oldest first. */
  history<State, Input>(
    entity: Entity<State, Input>,
    id: string,
    page?: HistoryOptions,
  ): Promise<Page<HistoryItem<State>>>;
  inspect(ref: string): Promise<TransactionDetails | undefined>;
  transactions(filter?: TransactionsOptions): Promise<Page<TransactionDetails>>;
  /** The feed of only these entities, with typed states. */
  changes<const Entities extends readonly { readonly name: string }[]>(
    options: Omit<ChangesOptions, "entities"> & { readonly entities: Entities },
  ): AsyncGenerator<ChangeOf<Entities[number]>, void>;
  /** Committed revisions from every process, following live until the signal fires or the engine closes. */
  changes(options?: ChangesOptions): AsyncGenerator<Change, void>;

  /** Commits the work's reads and steps as one group, and runs it again if it lost a race. A throw aborts it. */
  transaction<Returned>(
    work: (unit: UnitOfWork) => Returned,
    options?: TransactionOptions,
  ): Promise<
    Outcome<{ readonly ok: true; readonly ref: string; readonly value: Exclude<Awaited<Returned>, Rejection> }>
  >;
  /** A unit of work that the caller commits or aborts. */
  begin(options?: UnitOptions): OpenUnitOfWork;
  /** Returns a function that stops the observing. */
  observe(observer: Observer): () => void;

  /** One pass of recovery: expires holds, and makes one attempt at whatever is due and has no owner. */
  recover(): Promise<RecoveryReport>;
  /** Settles a parked step. `status` tells how far the transaction then got. */
  resolve(ref: string, verdict: Verdict, options?: ResolveOptions): Promise<Outcome<Acknowledged, never>>;
  /** Parks a decided transaction that nobody is running, such as one whose action is gone, so that it can be resolved. */
  park(ref: string): Promise<Outcome<Acknowledged, never>>;
  /** Drops settled transactions, their keys and superseded revisions that are older than `before`. */
  prune(options: PruneOptions): Promise<PruneReport>;
  /** Refuses new calls, and gives those under way `graceMs` (default 10,000) before it leaves them to recovery. */
  close(options?: { readonly graceMs?: number }): Promise<void>;
}
