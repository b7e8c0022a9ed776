/** Follow-ups as people read them. */

import type { FoundFollowUp } from "../../admin/follow-ups.js";
import { label, named } from "../../admin/labels.js";
import { redact } from "../../admin/redact.js";
import type { FollowUp } from "../../admin/vocabulary.js";
import { number } from "../../base/format.js";
import { fields } from "./table.js";
import { type Line, strong } from "./text.js";
import { moment } from "./time.js";
import { inline } from "./values.js";

type Step = FollowUp["steps"][number];

function titleOf(step: Step): string {
  return step.entity === "" ? "another follow-up" : `${label(step.action)} on ${named(step)}`;
}

export function followUpSummary(followUp: Pick<FollowUp, "steps"> | undefined): string {
  if (followUp === undefined) return "unreadable";
  const [first, ...rest] = followUp.steps;
  if (first === undefined) return "no steps";
  return rest.length > 0 ? `${titleOf(first)} (+${number(rest.length)} more)` : titleOf(first);
}

export function followUpLines({ key, details, error }: FoundFollowUp, now: number, holder?: string): Line[] {
  const stepLine = (step: Step): string =>
    step.entity === "" || step.args === undefined ? titleOf(step) : `${titleOf(step)} with ${inline(step.args)}`;
  const isWell = details?.needsAttention === false;
  return fields([
    ["Follow-up", strong(label(key))],
    ["Status", isWell ? "scheduled" : { text: details ? "failing" : "damaged", tone: "bad" }],
    ["Error", error && redact(error)],
    ["Scheduled for", details && moment(details.at, now)],
    ["Next try", details && details.dueAt !== details.at ? moment(details.dueAt, now) : undefined],
    ["Delayed by", holder && `${holder}, which holds one of its entities`],
    ["Asked for by", details?.origin],
    ["Steps", details?.steps.map(stepLine)],
  ]);
}
