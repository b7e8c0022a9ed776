/** Transactions as people read them. */

import { type Activity, activityOf } from "../../admin/activity.js";
import { label, named } from "../../admin/labels.js";
import { redact } from "../../admin/redact.js";
import {
  followUpsHeading,
  leftWarning,
  mainStep,
  resourceWord,
  STEP_NOTES,
  trouble,
  undoKey,
  unstarted,
} from "../../admin/transactions.js";
import type { StepDetails, TimelineEvent } from "../../admin/vocabulary.js";
import { number } from "../../base/format.js";
import type { Status, TransactionDetails } from "../../index.js";
import { followUpSummary } from "./follow-up.js";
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

export function statusWith(status: Status, activity: Activity | undefined, where = ""): Span {
  const text = `${status}${where}${activity ? `, ${activity}` : ""}`;
  if (activity === "overdue") return { text, tone: "bad" };
  return activity === "running" || activity === "waiting" ? text : statusOf(status, text);
}

export function stepTitle(step: StepDetails): string {
  if (step.followUp !== undefined) return `follow-up ${label(step.followUp)}`;
  return `${label(step.action)} on ${named(step)}`;
}

export function summary(details: TransactionDetails): string {
  const { steps, current, key } = details;
  const step = mainStep(details);
  const record = unstarted(details);
  if (record) return `follow-up ${record.fate}: ${withMore(record.steps[0] ?? label(key ?? ""), record.steps.length)}`;
  if (step === undefined) return key === undefined ? "no steps" : `no steps, key ${label(key)}`;
  const title = `${current?.phase === "undo" ? "undo of " : ""}${stepTitle(step)}`;
  return withMore(title, steps.length);
}

function withMore(title: string, steps: number): string {
  return steps > 1 ? `${title} (+${number(steps - 1)} more)` : title;
}

export function waitingNote({ waiting }: TransactionDetails): string | undefined {
  return waiting && `waiting ${waiting.until === Infinity ? "with no deadline" : `until ${timestamp(waiting.until)}`}`;
}

export function waitingFields(waiting: TransactionDetails["waiting"], now: number): Field[] {
  if (waiting === undefined) return [];
  return [
    ["Waiting", waiting.until === Infinity ? "with no deadline" : `until ${moment(waiting.until, now)}`],
    ["Info", block(waiting.info)],
  ];
}

export function overview(details: TransactionDetails, now: number): Field[] {
  const { ref, status, key, meta, createdAt, settledAt, dueAt, current, waiting, origin } = details;
  const where = current && ` at ${current.phase === "undo" ? "the undo of " : ""}step ${current.step}`;
  const record = unstarted(details);
  return [
    ["Transaction", strong(ref)],
    ["Status", statusWith(status, activityOf(details, now), where)],
    ["Error", trouble(details)],
    ["Warning", leftWarning(details)],
    ["Began", moment(createdAt, now)],
    ["Settled", settledAt === undefined ? undefined : moment(settledAt, now)],
    ...waitingFields(waiting, now),
    [
      status === "prepared" ? "Expires" : waiting ? "Next check" : "Due",
      dueAt === undefined ? undefined : moment(dueAt, now),
    ],
    ["Key", key && label(key)],
    ["Follow-up of", origin],
    ["Never started", record && [record.fate, record.why].filter(Boolean).join(": ")],
    ["Its steps", record?.steps.join(", ")],
    ["Meta", details.erased ? "erased" : block(meta)],
  ];
}

export function stepLines(step: StepDetails, index: number): Line[] {
  const undos = step.undoAttempts > 0 ? `, and ${step.undoAttempts} to undo it` : "";
  const rows: Field[] = [
    ["Status", [step.status, STEP_NOTES[step.status]].filter(Boolean).join(": ")],
    ["From revision", step.baseRevision < 0 ? undefined : String(step.baseRevision)],
    step.units === undefined ? ["Arguments", block(step.args)] : ["Units", number(step.units)],
    ["Values", step.erased && "erased"],
    ["Plan", block(step.plan)],
    ["Waiting info", block(step.info)],
    ["Result", block(step.result)],
    ["Attempts", step.attempts > 0 ? `${step.attempts}${undos}` : undefined],
    ["Idempotency key", step.idempotencyKey],
    ["Key of its undo", undoKey(step)],
  ];
  return ["", [strong(`Step ${index}: ${stepTitle(step)}`)], ...fields(rows, "  ")];
}

/** Knows no event by name, so that one added later shows with all its fields. */
function eventRow(event: TimelineEvent): Span[] {
  const { at, type: _type, step, error, erased, ...rest } = event;
  const notes = Object.entries(rest).flatMap(([name, value]) =>
    value === undefined ? [] : `${name}: ${inline(value)}`,
  );
  if (error !== undefined) notes.unshift(redact(error));
  else if (erased) notes.unshift("erased");
  return [timestamp(at, "ms"), event.type, [...(step === undefined ? [] : [`step ${step}`]), ...notes].join("  ")];
}

function section(title: string, rows: Span[][]): Line[] {
  return rows.length === 0 ? [] : ["", [strong(title)], ...new Table([], { indent: "  " }).lines(rows)];
}

/** What `notify` has brought, such as webhooks. */
export function eventLines({ events = [], steps }: TransactionDetails): Line[] {
  const rows = events.map(({ at, step, event }) => [
    timestamp(at, "ms"),
    `step ${step}`,
    steps[step]?.erased ? "erased" : event === undefined ? "a request for a check" : inline(event),
  ]);
  return section("Events", rows);
}

export function transactionLines(details: TransactionDetails, now: number): Line[] {
  const resources = details.resources.map((resource) => [
    label(resource.name),
    resourceWord(details, resource),
    redact(resource.error ?? ""),
  ]);
  const followUps = (details.followUps ?? []).map((followUp) => [label(followUp.key), followUpSummary(followUp)]);
  return [
    ...fields(overview(details, now)),
    ...details.steps.flatMap(stepLines),
    ...section("Resources", resources),
    ...section(followUpsHeading(details), followUps),
    ...eventLines(details),
    ...section("Timeline", details.timeline.map(eventRow)),
  ];
}
