import type { Clock } from "../../base/clock.js";
import type { Resource } from "../../model/participant.js";
import type { AnyAction } from "../../model/types.js";
import type { Store } from "../../store/contract.js";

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
