/** What a person can do to a transaction, as events: park it, and then say what became of its step. */

import type { Encoded } from "../base/values/encode.js";
import type { Event, VerdictKind } from "./events.js";
import type { StepState } from "./steps.js";
import type { Transaction } from "./transaction.js";

/** For a decided transaction that nobody is running. If every step has ended, there is nothing to find out. */
export function parkingEvent(transaction: Transaction, at: number, meta?: Encoded): Event {
  const work = transaction.next();
  if (!("step" in work)) return { type: work.kind === "commit" ? "committed" : "aborted", at };
  const last = transaction.attempting ? "The outcome of its last attempt was never recorded." : transaction.error;
  const error = `It was parked on request. ${last ?? ""}`.trim();
  return {
    type: "parked",
    at,
    step: work.step.index,
    cause: "request",
    error,
    ...(meta && { meta }),
    ...(work.kind === "prepare" && { unprepared: true }),
  };
}

export interface StoredVerdict extends Record<"result" | "reason" | "meta", Encoded | undefined> {
  readonly as: VerdictKind;
  /** With `retry`: the time from which `withinMs` goes on counting. Without it, the next attempt starts the count. */
  readonly firstAt?: number | undefined;
}

/** The verdict on a parked step, and the events that carry it out. */
export function verdictEvents(transaction: Transaction, step: StepState, verdict: StoredVerdict, at: number): Event[] {
  const { as, result, reason, meta, firstAt } = verdict;
  const about = { at, step: step.index };
  const events: Event[] = [{ type: "resolved", ...about, as, reason, meta, ...(firstAt !== undefined && { firstAt }) }];
  if (as === "retry") return events;
  if (transaction.earlierStatus === "undoing")
    return [...events, { type: as === "done" ? "undone" : "left", ...about }];
  if (as === "failed") return [...events, { type: "rejected", ...about, reason }];
  // A step that was parked while it waited for its code has yet to be prepared.
  if (step.progress === "waiting") events.push({ type: "prepared", ...about });
  if (step.record.kind === "action") events.push({ type: "done", ...about, result: result ?? step.result });
  return events;
}
