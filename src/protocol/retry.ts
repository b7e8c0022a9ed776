/** Providers may forget a key after a day. */
export const DEFAULT_RETRY_WITHIN_MS = 23 * 3_600_000;

export interface RetryPolicy {
  readonly attempts: number;
  readonly delayMs: number;
  readonly maxDelayMs: number;
  readonly withinMs: number;
  readonly exhausted: "park" | "undo";
}

/** The attempts at the current effect or undo, since it began or since a person said to retry. */
export interface Tries {
  readonly count: number;
  /** How many of them asked to be retried later, and so do not count against the limit. */
  readonly excused: number;
  readonly firstAt: number;
  /** `firstAt` is from before the verdict, so even the first of these attempts can be too late. */
  readonly isCarriedOver?: true;
}

export function hasAttemptsLeft(policy: RetryPolicy, { count, excused }: Tries): boolean {
  return count - excused < policy.attempts;
}

/** Whether the provider can still be trusted to remember the key. */
export function isInTime(policy: RetryPolicy, { firstAt }: Tries, at: number): boolean {
  return at - firstAt <= policy.withinMs;
}

export function mayAttempt(policy: RetryPolicy, tries: Tries, at: number): boolean {
  if (tries.count === 0 && !tries.isCarriedOver) return true;
  return hasAttemptsLeft(policy, tries) && isInTime(policy, tries, at);
}

/** Code that keeps asking for an immediate retry would fill its journal, so after this many it backs off as well. */
const EXCUSED_WITHOUT_BACK_OFF = 100;

/** @param askedMs The pause that the failed attempt asked for, if it did. */
export function retryDelayMs(policy: RetryPolicy, tries: Tries, askedMs: number | undefined, random: number): number {
  if (askedMs === undefined) return backOffMs(policy, tries.count - tries.excused, random);
  const beyond = tries.excused - EXCUSED_WITHOUT_BACK_OFF;
  return beyond > 0 ? Math.max(askedMs, backOffMs(policy, beyond, random)) : askedMs;
}

/**
 * The delay before the next attempt. It starts at `delayMs`, and doubles with each failure up to `maxDelayMs`. Then
 * `random`, from 0 to 1, shortens it by up to half, so that callers who failed together do not all retry together.
 */
export function backOffMs(
  policy: Pick<RetryPolicy, "delayMs" | "maxDelayMs">,
  failures: number,
  random: number,
): number {
  const ceiling = Math.min(policy.maxDelayMs, policy.delayMs * 2 ** Math.min(failures - 1, 40), 1e15);
  return Math.ceil(ceiling * (1 - random / 2));
}

/** A resource is tried until it has ended. It waits longer the longer it has been failing, which needs no counter. */
export function resourceRetryDelayMs(failingForMs: number): number {
  return Math.ceil(Math.min(Math.max(failingForMs / 2, 100), 60_000));
}
