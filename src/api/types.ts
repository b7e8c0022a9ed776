/** The engine as users see it. */

import type { PruneOptions, PruneReport, RecoveryReport } from "../engine/background/types.js";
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
} from "../engine/queries/types.js";
import type { HoldOptions, ResolveOptions, Verdict, WaitOptions, WriteOptions } from "../model/options.js";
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
import type { Rejection } from "../model/rejection.js";
import type { Action, ArgsThen, Entity, Step, StepOptions } from "../model/types.js";
import type { Observer, OpenUnitOfWork, TransactionOptions, UnitOfWork, UnitOptions } from "../unit-of-work/types.js";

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
