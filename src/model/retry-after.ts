import { invalid, show } from "../base/checks.js";

// A registered symbol, so that it is recognised even if two copies of this package are loaded.
const BRAND: unique symbol = Symbol.for("earnest-store.retry-after");

/** An effect's request to be run again later. Make one with `retryAfter`. */
export interface RetryAfter extends Error {
  readonly [BRAND]: true;
  /** How long to wait before the next attempt. */
  readonly delayMs: number;
}

class RetryAfterError extends Error implements RetryAfter {
  override readonly name = "RetryAfter";
  readonly delayMs: number;

  constructor(delayMs: number, cause: unknown) {
    super(`Asked to be retried after ${delayMs} ms.`, cause === undefined ? undefined : { cause });
    this.delayMs = delayMs;
  }

  get [BRAND](): true {
    return true;
  }
}

/**
 * Return or throw it from `commit` or `undo` when the provider says when to come back, as with a 429. The next attempt
 * starts after `ms`, and this one does not count towards `retry.attempts`. `retry.withinMs` still applies.
 *
 * @param cause The provider's error, for the journal and the caller.
 *
 * @example
 * ```ts
 * import { retryAfter } from "earnest-store";
 *
 * const response = await fetch("https://pay.example/charges", { method: "POST" });
 * if (response.status === 429) throw retryAfter(1_000 * Number(response.headers.get("retry-after") ?? 1));
 * ```
 */
export function retryAfter(ms: number, cause?: unknown): RetryAfter {
  if (!Number.isFinite(ms)) throw invalid(`retryAfter needs a number of milliseconds, but got ${show(ms)}.`);
  // A provider's date may have passed by the time it is read.
  return new RetryAfterError(Math.ceil(Math.min(Math.max(ms, 0), 1e15)), cause);
}

export function isRetryAfter(value: unknown): value is RetryAfter {
  return typeof value === "object" && value !== null && BRAND in value;
}
