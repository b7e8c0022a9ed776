/** The one way in for the command, the dashboard and runs, where the public `Engine` is not enough. */

import { openEngine } from "../api/create-engine.js";
import { partsOf } from "../api/engine.js";
import type { Engine } from "../api/types.js";
import { checkName } from "../base/checks.js";
import { encodeOptional, encodeReason } from "../base/values/encode.js";
import type { AbortTarget } from "../engine/commit/holds.js";
import { erase, stepsLostByErasing } from "../engine/erase/erase.js";
import type { Erased, EraseOptions, LostStep } from "../engine/erase/types.js";
import { get, history, list } from "../engine/queries/entities.js";
import type { FollowUp, HistoryItem, HistoryOptions, ListOptions, Page, Snapshot } from "../engine/queries/types.js";
import type { EngineOptions } from "../engine/runtime/options.js";
import { resolveSettings } from "../engine/runtime/settings.js";
import type { Verdict } from "../model/options.js";
import type { Acknowledged, Failure } from "../model/outcomes.js";
import { checkVerdict } from "../model/verdict.js";
import type { EntityKey } from "../store/contract.js";
import {
  hasParkedByItself,
  planRetry,
  type RetryFilter,
  type RetryOptions,
  type RetryPlan,
  retryAll,
  retryWarning,
  type Shown,
} from "./bulk-retry.js";
import { type CountFilter, countCommitting, countOverdue, countTransactions, type Health, health } from "./counts.js";
import { type EntityHead, entityHead, entityNames, hasEntityNamed, keepsRevision, storedState } from "./entities.js";
import {
  countFollowUps,
  type FollowUpHealth,
  type FoundFollowUp,
  failingFollowUps,
  findFollowUp,
  followUpHealth,
  holderOf,
} from "./follow-ups.js";
import {
  type FoundTransaction,
  findTransaction,
  oldestOverdue,
  oldestParked,
  oldestWaiting,
  type TransactionTarget,
} from "./found-transactions.js";
import { countDamagedIndexes, dropDamagedIndexes, dropIndex, type StoredIndex, storedIndexes } from "./indexes.js";
import { type FoundHold, unitHolds } from "./quantities.js";
import { type Matches, search } from "./search.js";
import { type ListedTransaction, type ListFilter, listTransactions } from "./transaction-list.js";
import type { Findings } from "./verify/audit.js";
import { verifyStore } from "./verify/verify-store.js";

/** Needs none of the application's code. Entities are given by name, and their states are not migrated. */
export interface Admin {
  /** The store's time, estimated without a read. */
  now(): number;
  /** The engine's `limits.valueBytes`. */
  readonly maxValueBytes: number;

  /** Counts every status, and the work that has been due for longer than `graceMs`. */
  health(graceMs: number): Promise<Health>;
  countTransactions(filter?: CountFilter): Promise<number>;
  /** Counts the work that was due by `dueBy`, and that recovery has not taken up. */
  countOverdue(dueBy: number): Promise<number>;
  oldestOverdue(dueBy: number, limit: number, after?: string): Promise<Page<FoundTransaction>>;
  oldestParked(limit: number): Promise<Page<FoundTransaction>>;
  /** `waiting` is those of them that wait for an event, and that no `resume` is running or retrying. */
  countCommitting(): Promise<{ committing: number; waiting: number }>;
  oldestWaiting(limit: number, after?: string): Promise<Page<FoundTransaction>>;
  findTransaction(target: TransactionTarget): Promise<FoundTransaction | undefined>;
  /** Throws what `engine.resolve` would throw at this verdict, given the same `seen`. It changes nothing. */
  reviewVerdict(ref: string, verdict: Verdict, seen: number): Promise<void>;
  listTransactions(filter: ListFilter): Promise<Page<ListedTransaction>>;

  /** As `engine.abort`, and journals `meta`, such as who asked. */
  abort(target: AbortTarget, reason: unknown, meta: object): Promise<Acknowledged | Failure>;
  /** As `engine.park`, and journals `meta`. */
  park(ref: string, meta: object): Promise<Acknowledged | Failure>;
  /** Sorts the parked transactions that match into those that are safe to retry, and the others. It changes nothing. */
  planRetry(filter: RetryFilter): Promise<RetryPlan>;
  /** Retries those that have not changed since they were shown, and are still safe to retry. */
  retryAll(shown: readonly Shown[], options: RetryOptions): Promise<void>;
  /** Why a retry of this parked transaction may not be safe, if there is a reason. */
  retryWarning(ref: string): Promise<string | undefined>;
  /** Whether it is parked, and not because a person asked for that. */
  hasParkedByItself(ref: string): Promise<boolean>;

  /** Counts all that have not started, which takes longer the more there are. */
  countFollowUps(): Promise<number>;
  /** Those that keep failing, and those that were due by `dueBy` and that nothing delays. */
  followUpHealth(dueBy: number, shown: number): Promise<FollowUpHealth>;
  failingFollowUps(limit: number, after?: string): Promise<Page<FoundFollowUp>>;
  /** `undefined` once it has started or been cancelled. Its key then leads to a transaction. */
  findFollowUp(key: string): Promise<FoundFollowUp | undefined>;
  /** The ref of a transaction that holds one of its entities. */
  holderOf(followUp: FollowUp): Promise<string | undefined>;

  /** The names of the kinds of entity in the store, in order. */
  entityNames(): Promise<string[]>;
  hasEntityNamed(name: string): Promise<boolean>;
  /** Whether the engine has the entity's definition, and so can check its states. */
  hasCodeFor(name: string): boolean;
  listEntities(name: string, options: ListOptions): Promise<Page<Snapshot>>;
  getEntity(key: EntityKey, revision?: number): Promise<Snapshot | undefined>;
  /** Unlike `getEntity`, also finds an entity that is removed, or held but not yet created. */
  entityHead(key: EntityKey): Promise<EntityHead | undefined>;
  history(key: EntityKey, options: HistoryOptions): Promise<Page<HistoryItem>>;
  /** `false` once the revision has been pruned. */
  keepsRevision(key: EntityKey, revision: number): Promise<boolean>;
  /** The state of one revision, as the JSON text that is stored. */
  storedState(key: EntityKey, revision: number): Promise<string | undefined>;
  /** Who holds a quantity's units: first the holds that expire, soonest first, and then the others, oldest first. */
  unitHolds(quantity: EntityKey, limit: number, after?: string): Promise<Page<FoundHold>>;

  /** Every version of every index in the store, each with its first failures. */
  indexes(failuresShown: number): Promise<StoredIndex[]>;
  /** `onProgress` is told the rows of each write. It stops if that throws. */
  dropIndex(index: StoredIndex, onProgress: (rows: number) => void): Promise<void>;
  /** Those whose header is unreadable or lost, which `indexes` leaves out. */
  countDamagedIndexes(): Promise<number>;
  dropDamagedIndexes(onProgress: (rows: number) => void): Promise<void>;

  /** Finds what has this text as its ref, idempotency key or id. */
  search(text: string): Promise<Matches>;
  /** Checks the whole store for damage. It stops if `onProgress` throws. */
  verify(onProgress: (checked: Findings["checked"]) => void): Promise<Findings>;
  /** The `lostSteps` that an erasure would have now. */
  stepsLostByErasing(name: string, ids: readonly string[], signal: AbortSignal): Promise<LostStep[]>;
  /** As `engine.erase`. */
  erase(name: string, ids: readonly string[], options: EraseOptions): Promise<Erased | Failure>;

  /** How many transactions this engine has committed since it was opened. */
  commitCount(): number;
  /** A unique id that sorts by time, as refs do. */
  newId(): string;
  /** Runs work as a call of the engine: it counts towards `limits.waitingCalls`, and is refused after `close`. */
  runAsCall<Result>(work: () => Promise<Result>): Promise<Result>;
  /** Passes an error to the engine's `onError`. */
  reportError(error: unknown): void;
}

const admins = new WeakMap<Engine, Admin>();

/** Throws `invalid-argument` unless `createEngine` or `openAdmin` made the engine. */
export function adminOf(engine: Engine): Admin {
  const admin = admins.get(engine) ?? newAdmin(engine);
  admins.set(engine, admin);
  return admin;
}

/** Opens a store for a tool. Without `create`, a store that does not exist fails with `store-missing`. */
export async function openAdmin(
  options: EngineOptions,
  { create }: { readonly create: boolean },
): Promise<{ engine: Engine; admin: Admin }> {
  const engine = await openEngine(options.store, resolveSettings(options), create);
  return { engine, admin: adminOf(engine) };
}

function newAdmin(engine: Engine): Admin {
  const parts = partsOf(engine);
  const { maxValueBytes } = parts.settings;
  const encodeMeta = (meta: object) => encodeOptional(meta, "meta", maxValueBytes);
  return {
    now: parts.now,
    maxValueBytes: parts.settings.maxValueBytes,

    health: (graceMs) => health(parts, graceMs),
    countTransactions: (filter) => countTransactions(parts, filter),
    countOverdue: (dueBy) => countOverdue(parts, dueBy),
    oldestOverdue: (dueBy, limit, after) => oldestOverdue(parts, dueBy, limit, after),
    oldestParked: (limit) => oldestParked(parts, limit),
    countCommitting: () => countCommitting(parts),
    oldestWaiting: (limit, after) => oldestWaiting(parts, limit, after),
    findTransaction: (target) => findTransaction(parts, target),
    reviewVerdict: (ref, verdict, seen) =>
      parts.lifecycle.call(() =>
        parts.verdicts.review(ref, checkVerdict(verdict, parts.settings.maxValueBytes, { seen })),
      ),
    listTransactions: (filter) => parts.lifecycle.call(() => listTransactions(parts, filter, parts.now())),

    abort: (target, reason, meta) =>
      parts.lifecycle.call(() => {
        if ("key" in target) checkName("A key", target.key);
        return parts.holds.abort(target, encodeReason(reason, maxValueBytes), encodeMeta(meta));
      }),
    park: (ref, meta) => parts.lifecycle.call(() => parts.verdicts.park(ref, encodeMeta(meta))),
    planRetry: (filter) => planRetry(parts, filter),
    retryAll: (shown, options) => retryAll(parts, shown, options),
    hasParkedByItself: (ref) => hasParkedByItself(parts, ref),
    retryWarning: (ref) => retryWarning(parts, ref),

    countFollowUps: () => countFollowUps(parts),
    followUpHealth: (dueBy, shown) => followUpHealth(parts, dueBy, shown),
    failingFollowUps: (limit, after) => failingFollowUps(parts, limit, after),
    findFollowUp: (key) => findFollowUp(parts, key),
    holderOf: (followUp) => holderOf(parts, followUp),

    entityNames: () => entityNames(parts),
    hasEntityNamed: (name) => hasEntityNamed(parts, name),
    hasCodeFor: (name) => parts.registry.shape(name) !== undefined,
    listEntities: (name, options) => list(parts, name, options),
    getEntity: ({ entity, id }, revision) => get(parts, entity, id, revision),
    entityHead: (key) => entityHead(parts, key),
    history: ({ entity, id }, options) => history(parts, entity, id, options),
    keepsRevision: (key, revision) => keepsRevision(parts, key, revision),
    storedState: (key, revision) => storedState(parts, key, revision),
    unitHolds: (quantity, limit, after) => unitHolds(parts, quantity, limit, after),

    indexes: (failuresShown) => storedIndexes(parts, failuresShown),
    dropIndex: (index, onProgress) => dropIndex(parts, index, onProgress),
    countDamagedIndexes: () => countDamagedIndexes(parts),
    dropDamagedIndexes: (onProgress) => dropDamagedIndexes(parts, onProgress),
    stepsLostByErasing: (name, ids, signal) => stepsLostByErasing(parts, name, ids, signal),
    erase: (name, ids, options) => parts.lifecycle.call(() => erase(parts, name, ids, options)),

    search: (text) => search(parts, text),
    verify: (onProgress) => verifyStore(parts.connection, onProgress),

    commitCount: () => parts.commits.count,
    newId: () => parts.nextRef(),
    runAsCall: (work) => parts.lifecycle.call(work),
    reportError: (error) => parts.events.emit("error", error),
  };
}
