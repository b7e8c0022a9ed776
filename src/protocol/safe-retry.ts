/** Whether a parked step may be tried again by someone who has not looked it up at the provider. */

import { defined } from "../base/invariant.js";
import type { Event, ParkingCause } from "./events.js";
import { DEFAULT_RETRY_WITHIN_MS, type RetryPolicy } from "./retry.js";
import type { Transaction } from "./transaction.js";

export type Objection =
  /** The provider may have forgotten the key, so another attempt could repeat the effect. */
  | "key-expired"
  /** The effect is known to have happened. */
  | "succeeded"
  /** An attempt answered after it had ended. */
  | "answered"
  /** An event has come that no `resume` would read. */
  | "notified"
  /** A person stopped it. */
  | "on-request"
  /** Its action allows one attempt, which is how an effect is kept from repeating where the provider has no keys. */
  | "single-attempt";

export interface RetryJudgement {
  readonly objection: Objection | undefined;
  /** The first attempt ever made with the key of the parked effect or undo, whatever verdicts came since. */
  readonly firstAt: number | undefined;
  /** Whether `single-attempt` applies, even if another objection comes first. */
  readonly isSingleAttempt: boolean;
}

/** @param policy The action's, if its code is known. */
export function judgeRetry(transaction: Transaction, policy: RetryPolicy | undefined, at: number): RetryJudgement {
  const step = defined(transaction.current, "a parked transaction to have a current step");
  const { events, ending } = transaction;
  // An undo has a key of its own, and all that concerns it comes after the transaction turned back.
  const own = events
    .slice(ending ? events.indexOf(ending) + 1 : 0)
    .filter((event) => "step" in event && event.step === step.index);
  const firstAt = own.find(({ type }) => type === "attempt")?.at;
  const has = (type: Event["type"]): boolean => own.some((event) => event.type === type);
  const causes = own.flatMap((event) => (event.type === "parked" ? (event.cause ?? causeIn(event.error)) : []));
  // Without the code, a step that has run out of time before shows that its limit is shorter than the default.
  const isExpired =
    (firstAt !== undefined && at - firstAt > (policy?.withinMs ?? DEFAULT_RETRY_WITHIN_MS)) ||
    (policy === undefined && causes.includes("time"));
  // A step that waits runs only `resume`, which is made to run many times.
  const wouldResume = step.wait !== undefined && !ending;
  const isSingleAttempt = !wouldResume && (policy?.attempts === 1 || causes.includes("single-attempt"));

  let objection: Objection | undefined;
  if (causes.includes("unstorable")) objection = "succeeded";
  else if (has("answered")) objection = "answered";
  else if (isExpired) objection = "key-expired";
  else if (has("notified") && !wouldResume) objection = "notified";
  else if (causes.at(-1) === "request") objection = "on-request";
  else if (isSingleAttempt) objection = "single-attempt";
  return { objection, firstAt, isSingleAttempt };
}

/** The first release gave the cause only in these words. The provider's own text comes after them, and is not read. */
function causeIn(error: string): ParkingCause {
  if (error.startsWith("The effect succeeded, but what it returned cannot be stored.")) return "unstorable";
  if (/^No more attempts are allowed after attempt \d+, as withinMs/.test(error)) return "time";
  return error.startsWith("No more attempts are allowed after attempt 1:") ? "single-attempt" : "attempts";
}
