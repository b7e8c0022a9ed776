/** What a process that finds a transaction in the store may do with it. */

import type { StoredTransaction } from "../store/contract.js";
import { holdState, isDue } from "./holds.js";
import type { Transaction } from "./transaction.js";

export type Claim =
  /** Nothing: it has ended. Some of its resources may still have to be. */
  | { readonly kind: "settled" }
  /** Nothing, until a person gives a verdict. */
  | { readonly kind: "parked" }
  /** End it: its hold has lapsed. */
  | { readonly kind: "expire" }
  /** Commit it: it is a hold, which anyone may decide. */
  | { readonly kind: "decide" }
  /** Carry it on: its lease has lapsed, or its next attempt is due. */
  | { readonly kind: "take-over" }
  /** Wait: nobody is running it, but its next attempt is not due yet. */
  | { readonly kind: "await-retry"; readonly inMs: number }
  /** Nothing, unless there is news for it: its step waits for an event, and no check is due. */
  | { readonly kind: "asleep" }
  /** Wait: its owner has a lease. */
  | { readonly kind: "await-owner" };

/**
 * @param now A time that the store itself told.
 * @param isOwnedHere Whether this engine is running it, or has an outcome of it to write. Taking it over from oneself
 *   could park, or even undo, a step that went well.
 */
export function claimOn(stored: StoredTransaction, transaction: Transaction, now: number, isOwnedHere: boolean): Claim {
  const { status, attempting, error, begun } = transaction;
  if (transaction.settled) return { kind: "settled" };
  if (status === "parked") return { kind: "parked" };
  if (holdState(stored, now) === "expired") return { kind: "expire" };
  // A hold whose participants are voting is for its owner alone to decide.
  if (status === "prepared") return { kind: begun.resources === undefined ? "decide" : "await-owner" };
  if (isDue(stored, now) && !isOwnedHere) return { kind: "take-over" };
  // With an event in its inbox, someone has stored that and is about to run `resume`.
  if (transaction.phase === "waiting" && !isOwnedHere && transaction.current?.inbox.length === 0)
    return { kind: "asleep" };
  if (attempting || error === undefined) return { kind: "await-owner" };
  return { kind: "await-retry", inMs: (stored.dueAt ?? now) - now };
}

/** After a pause or a slow migrate, another process may have finished or undone the step. Only a write can tell. */
export function isLeaseRunningOut(dueAt: number, now: number, leaseMs: number): boolean {
  return dueAt - now <= leaseMs / 4;
}
