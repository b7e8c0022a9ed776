/** A step whose effect finishes later: when to look at it again, when to give it to a person, and what to do with an event. */

import { defined } from "../base/invariant.js";
import type { Encoded } from "../base/values/encode.js";
import type { GiveUp } from "./attempts.js";
import type { Event, WaitingEvent } from "./events.js";
import type { Claim } from "./ownership.js";
import type { StepState, StepWait } from "./steps.js";
import type { Transaction } from "./transaction.js";

const DEFAULT_WITHIN_MS = 24 * 3_600_000;
const FIRST_CHECK_MS = 10_000;
const LONGEST_CHECK_MS = 3_600_000;

/** What `commit` or `resume` asked for. */
export interface WaitRequest {
  readonly info: Encoded | undefined;
  readonly withinMs: number | undefined;
  readonly checkEveryMs: number | undefined;
}

/** The event for a `wait`. One from `resume` keeps the deadline and the interval, unless it gives new ones. */
export function waitingEvent({ index, wait }: StepState, request: WaitRequest, at: number): WaitingEvent {
  const { info, withinMs, checkEveryMs = wait?.checkEveryMs } = request;
  const until = withinMs === undefined && wait ? wait.until : at + (withinMs ?? DEFAULT_WITHIN_MS);
  return { type: "waiting", at, step: index, info, until: until === Infinity ? undefined : until, checkEveryMs };
}

/** Whether the event would tell nothing new, so that a routine check need leave no trace in the journal. */
export function repeatsWait({ wait }: StepState, { info, until = Infinity, checkEveryMs }: WaitingEvent): boolean {
  return wait !== undefined && wait.info === info && wait.until === until && wait.checkEveryMs === checkEveryMs;
}

export function isOverdue({ until }: StepWait, at: number): boolean {
  return at >= until;
}

/**
 * For a `wait` that has been recorded.
 *
 * @param ignoredDeadline Whether `resume` was told that it was overdue, and gave no new deadline.
 */
export function afterWait(
  step: StepState,
  at: number,
  ignoredDeadline: boolean,
): { readonly kind: "resume" } | { readonly kind: "sleep"; readonly dueAt: number | null } | GiveUp {
  const { until, since, checkEveryMs } = defined(step.wait, "a wait to have been recorded");
  if (step.inbox.length > 0) return { kind: "resume" };
  if (ignoredDeadline) {
    const error = `Its deadline of ${new Date(until).toISOString()} has passed, but resume went on waiting without giving a new withinMs.`;
    return { kind: "give-up", event: { type: "parked", at, step: step.index, cause: "deadline", error } };
  }
  // Adding the time waited so far doubles the pause at each check, with no counter to store.
  const pauseMs = checkEveryMs ?? Math.min(FIRST_CHECK_MS + Math.max(0, at - since), LONGEST_CHECK_MS);
  const dueAt = Math.min(at + pauseMs, until);
  return { kind: "sleep", dueAt: pauseMs >= NEVER_MS && until === Infinity ? null : dueAt };
}

/** An interval this long stands for `Infinity`, which JSON cannot hold. */
export const NEVER_MS = 1e15;

/**
 * Whether the newest event that `sent` was notified of is in `stored`, whatever has happened since. Events are never
 * dropped, and only one write can add the n-th.
 */
export function holdsLastEventOf(stored: Transaction, sent: Transaction): boolean {
  const eventsOf = ({ events }: Transaction) => events.filter((event) => event.type === "notified");
  const own = eventsOf(sent);
  const [last, found] = [defined(own.at(-1), "an event to have been sent"), eventsOf(stored)[own.length - 1]];
  return found?.at === last.at && found.step === last.step && found.event === last.event;
}

export type NotifyDecision =
  /** It cannot be stored now: a write would fence out whoever is running the step, or the transaction is only a hold. */
  | { readonly kind: "await-owner" | "too-early" }
  /** Its step has ended, so it is of no use. */
  | { readonly kind: "ignore" }
  /** `wake`: run the transaction now. `keep`: it is parked or has a retry due, and stays so. */
  | { readonly kind: "wake" | "keep"; readonly event: Event | undefined };

/** @param index The step that the event is for. Without one, it is for the current step. */
export function onNotify(
  transaction: Transaction,
  claim: Claim,
  {
    index,
    event,
    at,
  }: { readonly index: number | undefined; readonly event: Encoded | undefined; readonly at: number },
): NotifyDecision {
  if (transaction.status === "prepared") return { kind: "too-early" };
  const step = index === undefined ? transaction.current : transaction.steps[index];
  if (step === undefined || !transaction.mayBeNotified(step)) return { kind: "ignore" };
  if (claim.kind === "await-owner") return { kind: "await-owner" };
  const kind = claim.kind === "asleep" || claim.kind === "take-over" ? "wake" : "keep";
  // A call without an event only asks for a `resume`, and need not be stored if one is sure to come.
  const isImplied =
    event === undefined && (step.wait !== undefined || step.inbox.length > 0 || claim.kind === "parked");
  const parked = claim.kind === "parked" || undefined;
  return { kind, event: isImplied ? undefined : { type: "notified", at, step: step.index, event, parked } };
}
