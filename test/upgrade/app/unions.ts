/** A program that lists every member of every exported union. It stops compiling if one gains or loses a member. */

import type {
  Acknowledged,
  CopyProgress,
  EarnestError,
  Engine,
  ErrorCode,
  Failure,
  OpenUnitOfWork,
  Refusal,
  RetryOptions,
  Snapshot,
  Status,
  TransactionDetails,
  UnitOfWork,
  Verdict,
} from "earnest-store";
import type { Run, RunEntry, RunJournal } from "earnest-store/runs";
import type { SqliteOptions } from "earnest-store/sqlite";
import type { Fault, StoreCall } from "earnest-store/testing";

/** A missing member and an unknown one are both errors in an object literal of this type. */
type Each<Union> = Record<NonNullable<Union> & string, 1>;
type Step = TransactionDetails["steps"][number];
type Event = TransactionDetails["timeline"][number];
type ReasonOf<Answer> = Answer extends Failure<infer Reason> ? Reason : never;

export function explain(refusal: Refusal<"declined">): string {
  switch (refusal.kind) {
    case "conflict":
      return `${refusal.entity} ${refusal.id} ${refusal.revision.toFixed()}`;
    case "pending":
      return refusal.entity.concat(refusal.id, refusal.ref);
    case "not-found":
      return refusal.entity ?? refusal.id ?? refusal.ref ?? refusal.message;
    case "exists":
      return refusal.entity.concat(refusal.id);
    case "rejected":
      return `${refusal.reason satisfies "declined"} ${refusal.step.toFixed()}`;
    case "aborted":
    case "expired":
      return refusal.ref;
    case "too-late":
      return refusal.ref.concat(refusal.status satisfies Status);
    case "in-doubt":
      return refusal.ref.concat(String(refusal.cause));
    case "key-reused":
      return refusal.key.concat(refusal.ref);
    default:
      return refusal satisfies never;
  }
}

export function describeEntry(entry: RunEntry): string {
  switch (entry.kind) {
    case "log":
      return entry.messages.join();
    case "run":
      return entry.run.id;
    default:
      return entry satisfies never;
  }
}

const statuses: Each<Status> = { prepared: 1, committing: 1, undoing: 1, parked: 1, committed: 1, aborted: 1 };
statuses satisfies Each<
  Acknowledged["status"] | TransactionDetails["status"] | NonNullable<Snapshot["pending"]>["status"]
>;

const codes: Each<ErrorCode> = {
  "invalid-argument": 1,
  "invalid-value": 1,
  "invalid-state": 1,
  "limit-exceeded": 1,
  "unknown-action": 1,
  "undo-missing": 1,
  "unknown-version": 1,
  "invalid-cursor": 1,
  pruned: 1,
  closed: 1,
  refused: 1,
  "effect-failed": 1,
  "effect-timeout": 1,
  parked: 1,
  "participant-failed": 1,
  "savepoint-invalid": 1,
  "unit-finished": 1,
  "store-missing": 1,
  "store-invalid": 1,
  "store-format": 1,
  "store-read-only": 1,
  "store-busy": 1,
  "store-full": 1,
  "store-unavailable": 1,
  "store-corrupt": 1,
};
codes satisfies Each<EarnestError["code"]>;

export const tables: {
  events: Each<Event["type"]>;
  verdicts: Each<Verdict["as"] | Event["as"]>;
  stepKinds: Each<Step["kind"]>;
  stepStatuses: Each<Step["status"]>;
  phases: Each<NonNullable<TransactionDetails["current"]>["phase"]>;
  unitStatuses: Each<UnitOfWork["status"] | OpenUnitOfWork["status"]>;
  exhausted: Each<RetryOptions["exhausted"]>;
  orders: Each<NonNullable<Parameters<Engine["transactions"]>[0]>["order"]>;
  copyPhases: Each<CopyProgress["phase"]>;
  synchronous: Each<SqliteOptions["synchronous"]>;
  faults: Each<Fault>;
  storeMethods: Each<StoreCall["method"]>;
  runStatuses: Each<Run["status"]>;
  runEndings: Each<Run["ended"]>;
  levels: Each<Extract<RunEntry, { kind: "log" }>["level"]>;
  startReasons: Each<ReasonOf<Awaited<ReturnType<RunJournal["start"]>>>>;
  logReasons: Each<ReasonOf<Awaited<ReturnType<RunJournal["log"]>>>>;
} = {
  events: {
    begun: 1,
    prepared: 1,
    attempt: 1,
    withdrawn: 1,
    failed: 1,
    done: 1,
    rejected: 1,
    abandoned: 1,
    undone: 1,
    left: 1,
    parked: 1,
    resolved: 1,
    expired: 1,
    aborted: 1,
    committed: 1,
    finished: 1,
    unfinished: 1,
  },
  verdicts: { retry: 1, failed: 1, done: 1 },
  stepKinds: { create: 1, remove: 1, check: 1, update: 1, action: 1 },
  stepStatuses: { waiting: 1, prepared: 1, started: 1, done: 1, rejected: 1, undone: 1, left: 1 },
  phases: { commit: 1, undo: 1 },
  unitStatuses: { active: 1, doomed: 1, committing: 1, committed: 1, aborted: 1, "in-doubt": 1 },
  exhausted: { park: 1, undo: 1 },
  orders: { oldest: 1, newest: 1 },
  copyPhases: { copying: 1, verifying: 1 },
  synchronous: { full: 1, normal: 1 },
  faults: { fail: 1, "lose-answer": 1, "crash-before": 1, "crash-after": 1 },
  storeMethods: { read: 1, write: 1, entities: 1, history: 1, feed: 1, transactions: 1, count: 1, prune: 1, load: 1 },
  runStatuses: { ok: 1, warning: 1, error: 1 },
  runEndings: { commit: 1, abort: 1 },
  levels: { info: 1, warning: 1, error: 1, commit: 1, abort: 1 },
  startReasons: { locked: 1 },
  logReasons: { closed: 1 },
};
