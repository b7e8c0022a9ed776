/** Turns a transaction into the outcome that its callers get, the first and every repeat alike. */

import { show } from "../checks.js";
import { EarnestError } from "../errors.js";
import { isPromise, type MaybePromise } from "../maybe-async.js";
import type { Committed, Failure, GroupCommitted, StepOutcome } from "../model/outcomes.js";
import { readState } from "../model/states.js";
import type { Contents } from "../protocol/events.js";
import {
  committedRevision,
  type Ending,
  type Slot,
  type StepState,
  type Transaction,
} from "../protocol/transaction.js";
import { decode } from "../values/decode.js";
import type { Core } from "./core.js";
import type { Drive, Stop } from "./drive.js";
import * as refusals from "./refusals.js";

export type Answer = Committed<unknown, unknown> | GroupCommitted | Failure;

export type HoldAnswer =
  | ({ readonly ok: true; readonly ref: string; readonly expiresAt: number } & (
      | { readonly plan: unknown }
      | { readonly steps: { readonly plan: unknown }[] }
    ))
  | Failure;

export function heldAnswer({ ref, begun: { group, steps, expiresAt = Infinity } }: Transaction): HoldAnswer {
  if (group) return { ok: true, ref, steps: steps.map(({ plan }) => ({ plan: decode(plan) })), expiresAt };
  return { ok: true, ref, plan: decode(steps[0]?.plan), expiresAt };
}

export function abortedAnswer(transaction: Transaction): Failure {
  const { error } = endingAnswer(transaction);
  const left = transaction.steps.filter(({ progress }) => progress === "left").map(({ index }) => index);
  const warning =
    left.length === 0 ? "" : ` By a person's verdict, the effect of step ${left.join(", ")} was not undone.`;
  return { ok: false, error: Object.assign(error, { message: error.message + warning }) };
}

function endingAnswer({ ref, steps, ending }: Transaction): Failure {
  const event = ending as Ending;
  if (event.type === "expired") return refusals.expired(ref);
  if (event.type === "aborted") return refusals.aborted(ref, event.reason && `${show(decode(event.reason))}.`);
  const { record } = steps[event.step] as StepState;
  if (event.type === "rejected") return refusals.rejected(record, record.action, event.step, decode(event.reason), ref);
  const step = `step ${event.step} (${record.action} on ${record.entity} ${JSON.stringify(record.id)})`;
  return refusals.aborted(ref, `${step} failed. ${event.error}`);
}

/** The answer to the caller whose drive this was. */
export function drivenAnswer(core: Core, drive: Drive, stop: Exclude<Stop, "lost">): MaybePromise<Answer> {
  const { lease } = drive;
  const { transaction } = lease;
  if (stop !== "settled") return refusals.inDoubt(transaction, drive.failure);
  if (transaction.status === "committed") return committedAnswer(core, transaction, (slot) => lease.contents(slot));
  if (drive.mistake) throw drive.mistake.error;
  return abortedAnswer(transaction);
}

/** The answer to a repeat. Committed states are not in the journal, so they are read from the history. */
export async function settledAnswer(core: Core, transaction: Transaction): Promise<Answer> {
  if (transaction.status === "aborted") return abortedAnswer(transaction);
  const { ref, slots } = transaction;
  const { entities } = await core.reader.read(slots);
  const contents = await Promise.all(
    slots.map(async (slot) => {
      const revision = committedRevision(slot);
      if (entities[slot.index]?.revision === revision) return entities[slot.index];
      const [stored] = await core.connection.history({ entity: slot.entity, id: slot.id }, revision, revision);
      // A revision that was only checked is older than the transaction, and so may be pruned before it.
      if (stored || !slot.changes) return stored ?? { state: null, version: 0 };
      throw new EarnestError("pruned", `Transaction ${ref} committed, but the states it made have been pruned.`, {
        ref,
      });
    }),
  );
  return committedAnswer(core, transaction, (slot) => contents[slot.index] as Contents);
}

function committedAnswer(
  core: Core,
  transaction: Transaction,
  contentsOf: (slot: Slot) => Contents,
): MaybePromise<Answer> {
  const states = transaction.steps.map(({ slot }) => {
    const shape = core.registry.shape(slot.entity);
    const contents = contentsOf(slot);
    // The commit has happened, and must not look as if it failed because this process has older code.
    const canRead = contents.version === shape?.version || (shape?.migrate && contents.version < shape.version);
    return readState(canRead ? shape : undefined, contents);
  });
  if (states.some(isPromise)) return Promise.all(states).then((upgraded) => assemble(transaction, upgraded));
  return assemble(transaction, states);
}

function assemble({ ref, steps, begun }: Transaction, states: readonly unknown[]): Answer {
  const outcomes = steps.map(({ index, slot, result }) => ({
    state: states[index],
    revision: committedRevision(slot),
    result: decode(result),
  }));
  if (begun.group) return { ok: true, ref, steps: outcomes };
  const { state, revision, result } = outcomes[0] as StepOutcome;
  return { ok: true, ref, state, revision, result };
}
