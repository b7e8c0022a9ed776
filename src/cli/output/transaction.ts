/** Transactions as people read them. */

import { label, named } from "../../admin/labels.js";
import { redact } from "../../admin/redact.js";
import { leftWarning, mainStep, resourceWord, STEP_NOTES, trouble, undoKey } from "../../admin/transactions.js";
import { number } from "../../base/format.js";
import type { StepDetails, TimelineEvent } from "../../engine/queries/types.js";
import type { Status, TransactionDetails } from "../../index.js";
import { type Field, fields, Table } from "./table.js";
import { type Line, type Span, strong, type Tone } from "./text.js";
import { moment, timestamp } from "./time.js";
import { block, inline } from "./values.js";

const TONES: Partial<Record<Status, Tone>> = {
  committing: "warning",
  undoing: "warning",
  parked: "bad",
  committed: "good",
  aborted: "faint",
};

export function statusOf(status: Status, text: string = status): Span {
  const tone = TONES[status];
  return tone ? { text, tone } : text;
}

export function stepTitle(step: StepDetails): string {
  return `${label(step.action)} on ${named(step)}`;
}

export function summary(details: TransactionDetails): string {
  const { steps, current, key } = details;
  const step = mainStep(details);
  if (step === undefined) return key === undefined ? "no steps" : `no steps, key ${label(key)}`;
  const title = `${current?.phase === "undo" ? "undo of " : ""}${stepTitle(step)}`;
  return steps.length > 1 ? `${title} (+${number(steps.length - 1)} more)` : title;
}

export function overview(details: TransactionDetails, now: number): Field[] {
  const { ref, status, key, meta, createdAt, settledAt, dueAt, current } = details;
  const where = current && ` at ${current.phase === "undo" ? "the undo of " : ""}step ${current.step}`;
  return [
    ["Transaction", strong(ref)],
    ["Status", statusOf(status, `${status}${where ?? ""}`)],
    ["Error", trouble(details)],
    ["Warning", leftWarning(details)],
    ["Began", moment(createdAt, now)],
    ["Settled", settledAt === undefined ? undefined : moment(settledAt, now)],
    [status === "prepared" ? "Expires" : "Due", dueAt === undefined ? undefined : moment(dueAt, now)],
    ["Key", key && label(key)],
    ["Meta", block(meta)],
  ];
}

export function stepLines(step: StepDetails, index: number): Line[] {
  const undos = step.undoAttempts > 0 ? `, and ${step.undoAttempts} to undo it` : "";
  const rows: Field[] = [
    ["Status", [step.status, STEP_NOTES[step.status]].filter(Boolean).join(": ")],
    ["From revision", step.baseRevision < 0 ? undefined : String(step.baseRevision)],
    ["Arguments", block(step.args)],
    ["Plan", block(step.plan)],
    ["Result", block(step.result)],
    ["Attempts", step.attempts > 0 ? `${step.attempts}${undos}` : undefined],
    ["Idempotency key", step.idempotencyKey],
    ["Key of its undo", undoKey(step)],
  ];
  return ["", [strong(`Step ${index}: ${stepTitle(step)}`)], ...fields(rows, "  ")];
}

/** Knows no event by name, so that one added later shows with all its fields. */
function eventRow(event: TimelineEvent): Span[] {
  const { at, type: _type, step, error, ...rest } = event;
  const notes = Object.entries(rest).flatMap(([name, value]) =>
    value === undefined ? [] : `${name}: ${inline(value)}`,
  );
  if (error !== undefined) notes.unshift(redact(error));
  return [timestamp(at, "ms"), event.type, [...(step === undefined ? [] : [`step ${step}`]), ...notes].join("  ")];
}

export function transactionLines(details: TransactionDetails, now: number): Line[] {
  const resources = details.resources.map((resource) => [
    label(resource.name),
    resourceWord(details, resource),
    redact(resource.error ?? ""),
  ]);
  const section = (title: string, rows: Span[][]): Line[] =>
    rows.length === 0 ? [] : ["", [strong(title)], ...new Table([], { indent: "  " }).lines(rows)];
  return [
    ...fields(overview(details, now)),
    ...details.steps.flatMap(stepLines),
    ...section("Resources", resources),
    ...section("Timeline", details.timeline.map(eventRow)),
  ];
}
