export type { Clock } from "./clock.js";
export { copyStore } from "./copy/copy-store.js";
export type { CopyOptions, CopyProgress, CopyReport } from "./copy/types.js";
export { createEngine } from "./engine/engine.js";
export type {
  Engine,
  EngineOptions,
  HoldOptions,
  PruneReport,
  RecoveryReport,
  Verdict,
  WaitOptions,
  WriteOptions,
} from "./engine/types.js";
export { EarnestError, type ErrorCode } from "./errors.js";
export { defineEntity } from "./model/entity.js";
export {
  type Acknowledged,
  type Committed,
  type Failure,
  type GroupCommitted,
  type GroupHeld,
  type Held,
  type Outcome,
  type Ref,
  type Refusal,
  unwrap,
} from "./model/outcomes.js";
export type { Participant, Resource } from "./model/participant.js";
export { type Rejection, reject } from "./model/rejection.js";
export { type RetryAfter, retryAfter } from "./model/retry-after.js";
export type { Action, AnyAction, CommitContext, Entity, RetryOptions, Step, UndoContext } from "./model/types.js";
export type { Status } from "./protocol/events.js";
export type {
  Change,
  ChangeOf,
  ChangesOptions,
  HistoryItem,
  Page,
  Snapshot,
  TransactionDetails,
} from "./queries/types.js";
export type { Store } from "./store/contract.js";
export { currentTransaction } from "./unit/current.js";
export { finishOnly, TransientError } from "./unit/helpers.js";
export type { Observer, OpenUnitOfWork, Savepoint, UnitOfWork } from "./unit/types.js";
