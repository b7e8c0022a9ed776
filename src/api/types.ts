/** The engine as users see it. */

import type { PruneOptions, PruneReport, RecoveryReport } from "../engine/background/types.js";
import type { Erased, EraseOptions } from "../engine/erase/types.js";
import type { FindOptions } from "../engine/indexes/types.js";
import type {
  Change,
  ChangeOf,
  ChangesOptions,
  FollowUp,
  HistoryItem,
  HistoryOptions,
  ListOptions,
  Page,
  PageOptions,
  Snapshot,
  TransactionDetails,
  TransactionsOptions,
} from "../engine/queries/types.js";
import type { EngineOptions } from "../engine/runtime/options.js";
import type { Index, KeyPart } from "../model/index-types.js";
import type { HoldOptions, ResolveOptions, Verdict, WaitOptions, WriteOptions } from "../model/options.js";
import type {
  Acknowledged,
  Committed,
  Extended,
  GroupCommitted,
  GroupHeld,
  Held,
  InfoOfSteps,
  Outcome,
  ReasonOfSteps,
  Ref,
} from "../model/outcomes.js";
import type { Rejection } from "../model/rejection.js";
import type { Action, ArgsThen, Entity, Step, StepOptions } from "../model/types.js";
import type { Observer, OpenUnitOfWork, TransactionOptions, UnitOfWork, UnitOptions } from "../unit-of-work/types.js";

/** What `commit` answers for a plain string: the fields of a single action, or the `steps` of a group. */
export type CommittedAnything = Committed<unknown, unknown> & Partial<GroupCommitted>;

/**
 * Reads and changes the entities in one store. Make one with `createEngine`.
 *
 * A write returns an `Outcome`, so check its `ok`. Mistakes and outages are thrown as `EarnestError`. After an outage
 * the write may still have happened: repeat the request with the same `key`.
 */
export interface Engine extends AsyncDisposable {
  /** Stores a new entity. If the id is in use, the call is refused with `exists`. */
  create<State, Input>(
    entity: Entity<State, Input>,
    id: string,
    state: NoInfer<Input>,
    options?: WriteOptions,
  ): Promise<Outcome<Committed<State>, never>>;
  /** Removes an entity and keeps its history. If you create the id again, its revisions continue from there. */
  remove<State, Input>(
    entity: Entity<State, Input>,
    id: string,
    options?: WriteOptions & StepOptions,
  ): Promise<Outcome<Committed<undefined>, never>>;

  /**
   * Runs the action's `prepare`, stores the plan and holds the entity. No effect runs until you call `commit`. The hold
   * ends with `commit` or `abort`, or expires after `ttlMs`.
   *
   * @example
   * ```ts
   * const held = await engine.prepare(pay, "c1", { card: "visa" }, { ttlMs: 60_000 });
   * if (held.ok) {
   *   console.log("Please confirm:", held.plan);
   *   await engine.commit(held.ref);
   * }
   * ```
   */
  prepare<State, Args, Plan, Result, Reason, Info = unknown>(
    action: Action<State, Args, Plan, Result, Reason, Info>,
    id: string,
    ...rest: ArgsThen<NoInfer<Args>, HoldOptions & StepOptions>
  ): Promise<Outcome<Held<State, Plan, Result, Reason, Info>, Reason>>;
  /**
   * Runs the effects of a prepared transaction and stores the new states. Any process can call it. If you repeat the
   * call, you get the first outcome.
   *
   * @example
   * ```ts
   * const held = await engine.prepare(pay, "c1", { card: "visa" });
   * const paid = held.ok ? await engine.commit(held.ref) : held;
   * if (paid.ok) console.log(paid.result);
   * ```
   */
  commit<Success, Reason, Info = unknown>(
    ref: Ref<Success, Reason, Info>,
    options?: WaitOptions,
  ): Promise<Outcome<Success, Reason, Info>>;
  /**
   * Commits a prepared transaction, from any process. If you repeat the call, you get the first outcome. With a plain
   * string as the ref, the state and the result are `unknown`.
   */
  commit(ref: string, options?: WaitOptions): Promise<Outcome<CommittedAnything>>;
  /**
   * Ends a hold without running its effects. It is safe to repeat. After the decision to commit, it is refused with
   * `too-late`. With `{ key }` it works even before the request arrives; that request then gets `aborted`.
   */
  abort(target: string | { readonly key: string }, reason?: unknown): Promise<Outcome<Acknowledged, never>>;
  /** Makes a hold last `ttlMs` from now. It answers `expired` or `too-late` if the expiry or the commit came first. */
  extend(ref: string, options: { readonly ttlMs: number }): Promise<Outcome<Extended>>;
  /**
   * Stores an event, such as a webhook, for a step, and runs the step's `resume` if it is waiting. It answers as `commit`
   * does, but never commits a hold. `pending` means that the event was not stored: deliver it again.
   *
   * @param target The `idempotencyKey` that the effect was given, or the transaction's ref.
   */
  notify(target: string, event?: unknown, options?: WaitOptions): Promise<Outcome<CommittedAnything>>;
  /**
   * Runs an action or an update on one entity: `prepare` and `commit` in one call. If the entity is held, the call
   * waits up to `waitMs`. With `revision`, it does not wait.
   *
   * @example
   * ```ts
   * const paid = await engine.apply(pay, "c1", { card: "visa" }, { key: "order-17" });
   * if (paid.ok) console.log(paid.result);
   * else if (paid.error.kind === "in-doubt") console.log("Not known yet:", paid.error.ref);
   * else console.log("Refused:", paid.error.message);
   * ```
   */
  apply<State, Args, Plan, Result, Reason, Info = unknown>(
    action: Action<State, Args, Plan, Result, Reason, Info>,
    id: string,
    ...rest: ArgsThen<NoInfer<Args>, HoldOptions & StepOptions>
  ): Promise<Outcome<Committed<State, Result>, Reason, Info>>;

  /** Like `prepare`, for a group of steps. It holds all their entities, or none. End it with `commit` or `abort`. */
  prepareAll<const Steps extends readonly Step[]>(
    steps: Steps,
    options?: HoldOptions,
  ): Promise<Outcome<GroupHeld<Steps>, ReasonOfSteps<Steps>>>;
  /**
   * Runs a group of steps in order, as one transaction. All the entities change together, or none does. If a step is
   * rejected, the effects before it are undone, last first.
   *
   * @example
   * ```ts
   * const booked = await engine.applyAll([
   *   reserve.on("room-7", { nights: 2 }),
   *   Booking.create("b1", { room: "room-7" }),
   *   pay.on("c1", { card: "visa" }),
   * ]);
   * if (booked.ok) console.log(booked.steps[2].result);
   * ```
   */
  applyAll<const Steps extends readonly Step[]>(
    steps: Steps,
    options?: HoldOptions,
  ): Promise<Outcome<GroupCommitted<Steps>, ReasonOfSteps<Steps>, InfoOfSteps<Steps>>>;

  /**
   * Reads an entity, or returns `undefined` if there is none. With `revision`, it reads the entity as it was then. It
   * never waits for a transaction that holds the entity. It reads quantities too, where an unknown id has 0.
   */
  get<State, Input>(
    entity: Entity<State, Input> | { readonly "~quantity": State },
    id: string,
    options?: StepOptions,
  ): Promise<Snapshot<State> | undefined>;
  /** Reads a page of the entities or quantities of one kind, in the UTF-8 byte order of their ids. */
  list<State, Input>(
    entity: Entity<State, Input> | { readonly "~quantity": State },
    page?: ListOptions,
  ): Promise<Page<Snapshot<State>>>;
  /**
   * Reads a page of entities in the order of an index. It sees every commit that was acknowledged before the call, and
   * so waits for an index that is still being built. It holds nothing: what it finds may change straight afterwards.
   *
   * @example
   * ```ts
   * const byTaken = Room.index("byTaken", (room) => [room.taken]);
   * const { items, next } = await engine.find(byTaken, { prefix: [false], limit: 20 });
   * ```
   */
  find<State, Key extends readonly KeyPart[]>(
    index: Index<State, Key>,
    query?: FindOptions<NoInfer<Key>>,
  ): Promise<Page<Snapshot<State>>>;
  /** Reads a page of the revisions of an entity or quantity, oldest first. */
  history<State, Input>(
    entity: Entity<State, Input> | { readonly "~quantity": State },
    id: string,
    page?: HistoryOptions,
  ): Promise<Page<HistoryItem<State>>>;
  /** Reads a transaction's status, steps and timeline. Returns `undefined` if the ref is unknown or was pruned. */
  inspect(ref: string): Promise<TransactionDetails | undefined>;
  /** Reads a page of the transactions that match the filter, oldest first by default. */
  transactions(filter?: TransactionsOptions): Promise<Page<TransactionDetails>>;
  /** The follow-ups that have not started yet, soonest first. */
  followUps(page?: PageOptions): Promise<Page<FollowUp>>;
  /**
   * Follows the committed revisions of only these entities, with typed states. It waits for new ones until the signal
   * fires or the engine closes.
   *
   * @example
   * ```ts
   * for await (const change of engine.changes({ entities: [Room], signal })) {
   *   console.log(change.id, change.state?.taken);
   * }
   * ```
   */
  changes<const Entities extends readonly { readonly name: string }[]>(
    options: Omit<ChangesOptions, "entities"> & { readonly entities: Entities },
  ): AsyncGenerator<ChangeOf<Entities[number]>, void>;
  /**
   * Follows the committed revisions from every process. It waits for new ones until the signal fires or the engine
   * closes. In an outage it throws; start again from your last cursor.
   *
   * @example
   * ```ts
   * for await (const change of engine.changes({ after: await loadCursor(), signal })) {
   *   await handle(change.entity, change.id, change.revision, change.state);
   *   if (change.endsTransaction) await saveCursor(change.cursor);
   * }
   * ```
   */
  changes(options?: ChangesOptions): AsyncGenerator<Change, void>;

  /**
   * Runs `work` as a unit of work, and commits its reads and steps as one group. If `work` throws or returns
   * `reject(reason)`, the unit is aborted.
   *
   * After a `conflict`, `pending` or `TransientError`, `work` runs again, up to `attempts` times in all. It never runs
   * again once an effect has started.
   *
   * @example
   * ```ts
   * const booked = await engine.transaction(async (tx) => {
   *   const room = await tx.get(Room, "room-7");
   *   if (!room || room.state.taken) return reject("taken");
   *   await tx.apply(reserve, room.id, { nights: 2 });
   *   await tx.create(Booking, "b1", { room: room.id });
   *   return "b1";
   * });
   * if (booked.ok) console.log(booked.value);
   * ```
   */
  transaction<Returned>(
    work: (unit: UnitOfWork) => Returned,
    options?: TransactionOptions,
  ): Promise<
    Outcome<{ readonly ok: true; readonly ref: string; readonly value: Exclude<Awaited<Returned>, Rejection> }>
  >;
  /**
   * Starts a unit of work. You call `commit` or `abort` yourself, and the work is never run again for you.
   *
   * @example
   * ```ts
   * await using tx = engine.begin();
   * await tx.apply(addItem, "c1", 500);
   * const outcome = await tx.commit();
   * ```
   */
  begin(options?: UnitOptions): OpenUnitOfWork;
  /** Tells the observer about every unit of work of this engine. Returns a function that stops this. */
  observe(observer: Observer): () => void;

  /**
   * For an engine that outlives edits to your code, as one on `globalThis` does in development. Definitions replace
   * older ones of the same name, and new ones are added. None is removed, since a stored transaction may need it.
   *
   * @example
   * ```ts
   * engine.reload({ actions: [addItem, pay] });
   * ```
   */
  reload(definitions: Pick<EngineOptions, "actions" | "indexes" | "resources">): void;
  /**
   * Runs one pass of recovery: it ends expired holds, and makes one attempt at each transaction that is due and that no
   * process is running. By default, the engine also does this in the background.
   */
  recover(): Promise<RecoveryReport>;
  /**
   * Says what happened to a parked step, so that its transaction can go on. Find that out from the provider first. The
   * returned `status` tells how far the transaction then got.
   *
   * @example
   * ```ts
   * // The provider shows that the charge went through.
   * await engine.resolve(ref, { as: "done", state: paidState, result: "ch_1" }, { meta: { by: "ada" } });
   * ```
   */
  resolve(ref: string, verdict: Verdict, options?: ResolveOptions): Promise<Outcome<Acknowledged, never>>;
  /**
   * Parks a `committing` or `undoing` transaction, so that you can `resolve` it. Use it when the code of its action is
   * gone. While a process has the transaction's lease, the call is refused with `pending`.
   */
  park(ref: string): Promise<Outcome<Acknowledged, never>>;
  /**
   * Deletes settled transactions, their keys and replaced revisions that are older than `before`. Current states stay.
   * A request that repeats a deleted key runs as a new one.
   */
  prune(options: PruneOptions): Promise<PruneReport>;
  /**
   * Removes entities for good, with every value that is recorded for them, their index entries and their follow-ups.
   * Ids, keys and times stay, so no request runs twice. It answers `pending` while one is held. Run it again after
   * that, or after a crash. Each call reads all transactions once, so pass many ids together. A scheduled refund is
   * cancelled too: `dryRun` shows such `lostSteps` beforehand.
   */
  erase<State, Input>(
    entity: Entity<State, Input>,
    ids: string | readonly string[],
    options?: EraseOptions,
  ): Promise<Outcome<Erased, never>>;
  /**
   * Stops the engine. New calls throw `closed`, and running calls get `graceMs` (default 10,000) to finish. Unfinished
   * effects are left to recovery, and holds stay.
   */
  close(options?: { readonly graceMs?: number }): Promise<void>;
}
