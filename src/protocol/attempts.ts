/** Whether an effect or undo gets another attempt, and when; and if not, whether the step parks or is undone. */

import type { Encoded } from "../base/values/encode.js";
import type { Event } from "./events.js";
import type { RetryPolicy } from "./retry.js";
import { hasAttemptsLeft, isInTime, mayAttempt, retryDelayMs } from "./retry.js";
import type { StepState } from "./steps.js";
import type { Transaction } from "./transaction.js";

const OUT_OF_TIME = "as withinMs has passed since the first";

/** No attempt is left. The event parks the step, or starts undoing it. */
export interface GiveUp {
  readonly kind: "give-up";
  readonly event: Event;
}

/** What a step's attempts are judged by. */
export interface Attempts {
  readonly transaction: Transaction;
  readonly step: StepState;
  readonly policy: RetryPolicy;
}

/** The attempt is recorded before it runs, so that an effect that kills its process cannot do so for ever. */
export function beforeAttempt(attempts: Attempts, at: number): { readonly kind: "attempt" } | GiveUp {
  return mayAttempt(attempts.policy, attempts.transaction.tries, at) ? { kind: "attempt" } : giveUp(attempts, at);
}

/** For an attempt that has been recorded, at the last moment. The first uses a new key, and so is never too late. */
export function mayStillStart({ transaction: { tries }, policy }: Attempts, at: number): boolean {
  return (tries.count <= 1 && !tries.isCarriedOver) || isInTime(policy, tries, at);
}

/**
 * For a failure that has been recorded.
 *
 * @param askedMs The pause that the attempt asked for, if it did.
 * @param random Uniform in [0, 1).
 */
export function afterFailure(
  attempts: Attempts,
  at: number,
  askedMs: number | undefined,
  random: number,
): { readonly kind: "retry"; readonly dueAt: number } | GiveUp {
  const { transaction, policy } = attempts;
  const dueAt = at + retryDelayMs(policy, transaction.tries, askedMs, random);
  return mayAttempt(policy, transaction.tries, dueAt) ? { kind: "retry", dueAt } : giveUp(attempts, at);
}

function giveUp({ transaction, step, policy }: Attempts, at: number): GiveUp {
  const { attempting, error: lastError, tries, status } = transaction;
  const last = attempting || lastError === undefined ? "Its outcome was never recorded." : lastError;
  const first = new Date(tries.firstAt).toISOString();
  // Nothing has run since the verdict, so the step goes back to a person whatever `exhausted` says.
  if (tries.count === 0) {
    const error = `No attempt was made after the verdict, ${OUT_OF_TIME} at ${first}, and the provider may have forgotten the key.`;
    return { kind: "give-up", event: { type: "parked", at, step: step.index, cause: "time", error } };
  }
  const isOutOfTime = hasAttemptsLeft(policy, tries);
  const limit = isOutOfTime
    ? `, ${OUT_OF_TIME} at ${first}, or would have by the next, and the provider may have forgotten the key`
    : "";
  const error = `No more attempts are allowed after attempt ${tries.count}${limit}: ${last}`;
  if (status !== "undoing" && policy.exhausted === "undo")
    return { kind: "give-up", event: { type: "abandoned", at, step: step.index, error } };
  const cause = isOutOfTime ? "time" : policy.attempts === 1 ? "single-attempt" : "attempts";
  return { kind: "give-up", event: { type: "parked", at, step: step.index, cause, error } };
}

/** The effect has happened, so another attempt would not help: a person must say what the state is now. */
export function afterUnstorableAnswer(step: StepState, at: number, why: string, result: Encoded | undefined): Event {
  const error = `The effect succeeded, but what it returned cannot be stored. ${why}`;
  return { type: "parked", at, step: step.index, cause: "unstorable", error, result };
}

/**
 * What to do with an answer that came after its attempt had ended. While others are still trying the step, a write
 * would fence them out, so the answer must wait until the step has parked.
 */
export function afterLateAnswer(
  transaction: Transaction,
  {
    step,
    isUndo,
    kind,
  }: { readonly step: number; readonly isUndo: boolean; readonly kind: "success" | "rejection" | "wait" },
): "record" | "wait" | "warn" | "drop" {
  const progress = transaction.steps[step]?.progress;
  const isCurrent = transaction.current?.index === step;
  const { ending } = transaction;
  const wasUndoneBlind = ending?.type === "abandoned" && ending.step === step && progress !== "started";
  // Another attempt has stored a wait, which says as much.
  if (kind === "wait" && transaction.steps[step]?.wait) return "drop";
  if (!isUndo && kind !== "rejection" && (progress === "rejected" || wasUndoneBlind)) return "warn";
  // A step that is being undone without a result still has a use for its effect's.
  if (transaction.settled || !(isUndo ? isCurrent : progress === "started")) return "drop";
  return transaction.status === "parked" && isCurrent ? "record" : "wait";
}
