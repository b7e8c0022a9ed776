/** What calls take besides their subject. */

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
