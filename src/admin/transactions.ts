/** What the command and the dashboard both say of a transaction, so that they agree. */

import { withoutAttachment } from "../base/errors.js";
import type { StepDetails, TransactionDetails } from "../engine/queries/types.js";
import type { Status } from "../protocol/events.js";
import { label, named } from "./labels.js";
import { redact } from "./redact.js";

export const UNSETTLED: readonly Status[] = ["prepared", "committing", "undoing", "parked"];

/** For the statuses whose word alone would not tell a reader that something may need putting right. */
export const STEP_NOTES: Partial<Record<StepDetails["status"], string>> = {
  started: "its effect may have happened",
  left: "a person chose not to undo its effect",
};

/** The step that matters most: the one under way or left, or else the last effect or change. */
export function mainStep({ steps, current }: TransactionDetails): StepDetails | undefined {
  return (
    (current && steps[current.step]) ??
    steps.find(({ status }) => status === "left") ??
    steps.findLast(({ kind }) => kind === "action") ??
    steps.findLast(({ kind }) => kind !== "check") ??
    steps.find(({ followUp }) => followUp !== undefined) ??
    steps[0]
  );
}

/** What the record of a follow-up that never started tells of it. */
export interface Unstarted {
  /** Such as "cancelled" or "refused (not-found)". */
  readonly fate: string;
  readonly steps: readonly string[];
  readonly why: string | undefined;
}

export function unstarted({ neverStarted, timeline, erased }: TransactionDetails): Unstarted | undefined {
  if (neverStarted === undefined) return undefined;
  const { refused, steps } = neverStarted;
  const reason = timeline.at(-1)?.reason;
  const text: unknown = refused === undefined ? reason : Object(reason).message;
  return {
    fate: refused === undefined ? "cancelled" : `refused (${refused})`,
    steps: steps.map((step) => `${label(step.action)} on ${named(step)}`),
    why: typeof text === "string" ? redact(text) : erased && "erased",
  };
}

/** Why it has not ended, if anything has gone wrong. */
export function trouble({ error, resources }: TransactionDetails): string | undefined {
  const waiting = resources.find((resource) => !resource.ended && resource.error !== undefined);
  const text = error ?? (waiting && `${waiting.name}: ${waiting.error}`);
  return text && redact(text);
}

/** The same for a list, without what the effect returned, which may be long and private. */
export function briefTrouble(details: TransactionDetails): string | undefined {
  const text = trouble(details);
  return text && withoutAttachment(text);
}

/** "Aborted" alone would suggest that every effect was taken back. */
export function leftWarning({ steps }: TransactionDetails): string | undefined {
  const left = steps.flatMap(({ action, status }, i) => (status === "left" ? `${action} (step ${i})` : []));
  return left.length === 0 ? undefined : `Not undone, by a person's choice: ${left.join(", ")}`;
}

export function resourceWord({ status }: TransactionDetails, { ended }: { readonly ended: boolean }): string {
  if (!ended) return "waiting";
  return status === "aborted" ? "aborted" : "finished";
}

/** What its undo was given, once that has been tried. */
export function undoKey({ idempotencyKey, undoAttempts }: StepDetails): string | undefined {
  return undoAttempts > 0 ? `${idempotencyKey}-undo` : undefined;
}

/** A transaction asks for follow-ups, but only its commit schedules them. */
export function followUpsHeading({ status }: TransactionDetails): string {
  if (status === "committed") return "Follow-ups";
  return status === "aborted" ? "Follow-ups, never scheduled" : "Follow-ups, if it commits";
}

export const PARKING =
  "Parking stops its attempts and checks until a person gives a verdict. Its entities stay held, and nothing is undone.";

export function canBeParked({ status }: TransactionDetails): boolean {
  return status === "committing" || status === "undoing";
}
