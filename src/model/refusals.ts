/** The failed outcomes, each with its message. */

import { inspect } from "node:util";
import { show } from "../base/checks.js";
import { defineUnlisted, messageOf, withoutAttachment } from "../base/errors.js";
import { defined } from "../base/invariant.js";
import { decode } from "../base/values/decode.js";
import { holdsFailure, summarize } from "../base/values/summary.js";
import type { Movement } from "../protocol/quantities.js";
import { NO_SLOT } from "../protocol/steps.js";
import type { Transaction } from "../protocol/transaction.js";
import type { EntityKey } from "../store/contract.js";
import type { Counts } from "../store/counters.js";
import type { Failure, Refusal, Waiting } from "./outcomes.js";

function fail(error: Refusal): Failure {
  return { ok: false, error };
}

/** Code still reads the original from the field, but a log or JSON of the outcome gets only its summary. */
function failDiscreetly(error: Refusal, field: "cause" | "reason", original: unknown): Failure {
  const summary = (): object => {
    try {
      return { ...error, [field]: typeof original === "string" ? messageOf(original) : summarize(original) };
    } catch {
      return { ...error, [field]: messageOf(original) };
    }
  };
  defineUnlisted(error, field, original);
  return fail(Object.defineProperties(error, { toJSON: { value: summary }, [inspect.custom]: { value: summary } }));
}

/** A reason that is plain data is the application's own answer, and stays an ordinary field. */
function failWithReason(error: Refusal & { readonly kind: "rejected" }): Failure {
  try {
    if (!holdsFailure(error.reason)) return fail(error);
  } catch {
    // One of its getters threw, so nobody knows what it holds.
  }
  return failDiscreetly(error, "reason", error.reason);
}

function named({ entity, id }: EntityKey): string {
  return `${entity} ${JSON.stringify(id)}`;
}

export function conflict(key: EntityKey, expected: number, revision: number): Failure {
  const message = `${named(key)} is at revision ${revision}, not ${expected < 0 ? "absent" : expected}. Read it again.`;
  return fail({ kind: "conflict", message, entity: key.entity, id: key.id, revision });
}

export function pending(key: EntityKey, ref: string): Failure {
  const message = `${named(key)} is held by transaction ${ref}. Try again when that has ended.`;
  return fail({ kind: "pending", message, entity: key.entity, id: key.id, ref });
}

export function hasFollowUpFor(key: EntityKey, ref: string): Failure {
  const message = `Transaction ${ref} will schedule a follow-up for ${named(key)} if it commits. Try again when it has ended.`;
  return fail({ kind: "pending", message, entity: key.entity, id: key.id, ref });
}

export function queued(key: EntityKey, ref: string): Failure {
  const message = `${named(key)} is busy: transaction ${ref} came first. Try again.`;
  return fail({ kind: "pending", message, entity: key.entity, id: key.id, ref });
}

/** For a transaction that someone is running. */
export function running(transaction: Transaction, isRunningHere: boolean): Failure {
  const slot = defined(transaction.current?.slot ?? transaction.slots[0], "a running transaction to have an entity");
  return isRunningHere ? mayBeOwnCall(pending(slot, transaction.ref)) : pending(slot, transaction.ref);
}

/** For an event that could not be stored. */
export function notStored({ ref, current, slots }: Transaction, why: string): Failure {
  const { entity, id } = current?.slot ?? slots[0] ?? NO_SLOT;
  const message = `The event has not been stored, because transaction ${ref} ${why}. Deliver it again.`;
  return fail({ kind: "pending", message, entity, id, ref });
}

/**
 * Adds the one cause of `pending` that never passes. Knowing for sure who made the call would mean running every effect
 * in an `AsyncLocalStorage`, which up to Node 22 slows each promise of the whole process.
 */
export function mayBeOwnCall({ error }: Failure): Failure {
  const advice =
    "That transaction is running in this process. If its own prepare, update, effect or undo made this call, trying again cannot help, as each waits for the other: return the new state instead, or make the call afterwards.";
  return fail({ ...error, message: `${error.message} ${advice}` });
}

export function entityNotFound(key: EntityKey): Failure {
  return fail({ kind: "not-found", message: `${named(key)} does not exist.`, entity: key.entity, id: key.id });
}

export function refNotFound(ref: string): Failure {
  return fail({ kind: "not-found", message: `There is no transaction ${show(ref)}.`, ref });
}

export function exists(key: EntityKey): Failure {
  return fail({ kind: "exists", message: `${named(key)} already exists.`, entity: key.entity, id: key.id });
}

export function rejected(key: EntityKey, action: string, step: number, reason: unknown, ref?: string): Failure {
  const message = `${action} on ${named(key)} was rejected${reason === undefined ? "" : `: ${show(reason)}`}.`;
  return failWithReason({
    kind: "rejected",
    message,
    reason,
    step,
    entity: key.entity,
    id: key.id,
    ...(ref && { ref }),
  });
}

export function unitsRejected(
  movement: Movement,
  { available, held }: Counts,
  step: number,
  reason: "insufficient" | "below-held",
): Failure {
  const { entity, id, take, set } = movement;
  const message =
    reason === "insufficient"
      ? `${named(movement)} has too few units: ${take} wanted, ${available} available and ${held} held by others.`
      : `${named(movement)} cannot be set to ${set}, because unfinished transactions hold ${held}.`;
  return fail({ kind: "rejected", message, reason, step, entity, id });
}

export function workRejected(reason: unknown): Failure {
  const message = `The unit of work was rejected${reason === undefined ? "" : `: ${show(reason)}`}.`;
  return failWithReason({ kind: "rejected", message, reason, step: -1 });
}

export function aborted(ref: string, why?: string): Failure {
  return fail({ kind: "aborted", message: `Transaction ${ref} was aborted${why ? `: ${why}` : "."}`, ref });
}

export function expired(ref: string): Failure {
  return fail({ kind: "expired", message: `The hold of transaction ${ref} has expired. Prepare it again.`, ref });
}

export function tooLate({ ref, status }: Transaction, why: string): Failure {
  return fail({ kind: "too-late", message: `Transaction ${ref} is ${status}: ${why}.`, ref, status });
}

/** For an abort that came after that. "Is aborted" would read as if the abort had worked. */
export function ranAndFailed({ ref, status }: Transaction, how: string): Failure {
  const message = `Nothing was left to abort: transaction ${ref} had already run, and failed. ${how}`;
  return fail({ kind: "too-late", message, ref, status });
}

export function waitingOf({ wait }: Transaction): Waiting | undefined {
  return wait && { info: decode(wait.info), until: wait.until };
}

export function inDoubt(transaction: Transaction, failure?: { readonly error: unknown }): Failure {
  const { ref, status } = transaction;
  const error = transaction.error && withoutAttachment(transaction.error);
  const waiting = waitingOf(transaction);
  if (waiting && error === undefined) {
    const until = waiting.until === Infinity ? "" : `, until ${new Date(waiting.until).toISOString()} at the latest`;
    const message = `Transaction ${ref} is waiting for its effect to finish${until}.`;
    const cause = new Error(message);
    return failDiscreetly({ kind: "in-doubt", message, ref, cause, waiting }, "cause", cause);
  }
  const next = status === "parked" ? "It is parked until someone resolves it." : "Recovery will carry on with it.";
  const cause = failure ? failure.error : new Error(error ?? "Its effect is running elsewhere.");
  const message = `The outcome of transaction ${ref} is not known yet. ${next}${error ? ` ${error}` : ""}`;
  return failDiscreetly({ kind: "in-doubt", message, ref, cause, ...(waiting && { waiting }) }, "cause", cause);
}

export function keyReused(key: string, ref: string): Failure {
  const message = `The key ${show(key)} belongs to transaction ${ref}, which made a different request. Inspect that before you send this one with a new key.`;
  return fail({ kind: "key-reused", message, key, ref });
}
