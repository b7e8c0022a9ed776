/** A stored transaction as users see it. */

import { decodeTime } from "ulid";
import { decode } from "../../base/values/decode.js";
import { commitKey } from "../../model/contexts.js";
import { waitingOf } from "../../model/refusals.js";
import { isOnEntity, isQuantityKind, VALUE_FIELDS } from "../../protocol/events.js";
import { followUpsOf } from "../../protocol/follow-ups.js";
import type { StepState } from "../../protocol/steps.js";
import { timelineType } from "../../protocol/timeline.js";
import { Transaction } from "../../protocol/transaction.js";
import type { StoredTransaction } from "../../store/contract.js";
import { stepsOf } from "./follow-ups.js";
import type { StepDetails, TimelineEvent, Trace, TransactionDetails } from "./types.js";

export function traceOf({ record, plan, result }: StepState): Trace {
  const trace = { action: record.action, args: decode(record.args), plan: decode(plan), result: decode(result) };
  return record.erased ? { ...trace, erased: true } : trace;
}

export function detailsOf(stored: StoredTransaction): TransactionDetails {
  const transaction = Transaction.parse(stored);
  const { ref, status, earlierStatus, steps, settled, unfinished } = transaction;
  const current = settled || status === "prepared" ? undefined : transaction.current;
  const undoing = (status === "parked" ? earlierStatus : status) === "undoing";
  const followUps = followUpsOf(transaction);
  // The follow-ups of `later` steps come first, in the order of those steps.
  const laterKeys = followUps.map(({ key }) => key);
  return {
    ref,
    status,
    key: stored.key ?? undefined,
    meta: decode(transaction.begun.meta),
    createdAt: decodeTime(ref),
    settledAt: transaction.settledAt,
    dueAt: stored.dueAt ?? undefined,
    attempts: steps.reduce((sum, step) => sum + step.attempts + step.undoAttempts, 0),
    error: transaction.error,
    current: current && { step: current.index, phase: undoing ? "undo" : "commit" },
    steps: steps.map((step) =>
      stepDetails(transaction, step, step.record.kind === "later" ? laterKeys.shift() : undefined),
    ),
    resources: (transaction.begun.resources ?? []).map((name) => ({
      name,
      ended: !unfinished?.has(name),
      error: unfinished?.get(name),
    })),
    timeline: timelineOf(transaction),
    ...extrasOf(transaction, followUps),
  };
}

function stepDetails({ ref, status }: Transaction, step: StepState, followUp: string | undefined): StepDetails {
  const { entity, id, kind, base } = step.record;
  // A step without an effect is computed early, but has happened only once the transaction has committed.
  const isOnlyComputed = kind !== "action" && step.progress === "done" && status !== "committed";
  return {
    entity,
    id,
    kind: isOnEntity(kind) ? kind : kind === "later" ? "check" : "update",
    ...traceOf(step),
    ...(isQuantityKind(kind) && { units: Number(step.record.args) }),
    ...(followUp !== undefined && { followUp, args: undefined }),
    ...(step.wait && { info: decode(step.wait.info) }),
    status: isOnlyComputed ? "prepared" : step.progress,
    baseRevision: base,
    attempts: step.attempts,
    undoAttempts: step.undoAttempts,
    idempotencyKey: kind === "action" ? commitKey(ref, step.index) : undefined,
  };
}

const INTERNAL_FIELDS: ReadonlySet<string> = new Set(["followUps", "parked", "firstAt"]);

function timelineOf({ events }: Transaction): TimelineEvent[] {
  return events.flatMap((event) => {
    const type = timelineType(event);
    if (type === undefined) return [];
    if (event.type === "begun") return { type, at: event.at };
    const fields = Object.entries(event)
      .filter(([name]) => !INTERNAL_FIELDS.has(name))
      .map(([name, value]) => [name, VALUE_FIELDS.has(name) ? decode(String(value)) : value]);
    return { ...Object.fromEntries(fields), type, at: event.at };
  });
}

/** The fields that only some transactions have. */
function extrasOf(transaction: Transaction, followUps: ReturnType<typeof followUpsOf>): Partial<TransactionDetails> {
  const { origin, erased, about, refused } = transaction.begun;
  const waiting = waitingOf(transaction);
  const events = transaction.events.flatMap((event) =>
    event.type === "notified" ? { at: event.at, step: event.step, event: decode(event.event) } : [],
  );
  return {
    ...(waiting && { waiting }),
    ...(events.length > 0 && { events }),
    ...(origin && { origin }),
    ...(about && { neverStarted: { refused, steps: about } }),
    ...(erased && { erased }),
    ...(followUps.length > 0 && { followUps: followUps.map((spec) => ({ key: spec.key, steps: stepsOf(spec) })) }),
  };
}
