import type { FoundFollowUp } from "../../admin/follow-ups.js";
import { checkName } from "../../base/checks.js";
import type { Page } from "../../index.js";
import { followUpRow, followUpTable } from "../view/follow-ups.js";
import { html } from "../view/html.js";
import { empty, filters, heading, PAGE_SIZE, pager, select } from "../view/parts.js";
import type { View, Visit } from "../view/visit.js";

const CHOICES = [
  ["", "All, soonest first"],
  ["failing", "Those that keep failing"],
];

export async function followUpsPage(visit: Visit): Promise<View> {
  const [show, after] = [visit.fields.choice("show", ["failing"]), visit.fields.text("after")];
  const { items, next } = await (show
    ? visit.admin.failingFollowUps(PAGE_SIZE, after && checkName("after", after))
    : scheduled(visit, after));
  const none = show ? "No follow-up keeps failing." : "No follow-up is scheduled.";
  const body = html`${heading("Follow-ups")}
    ${filters(visit, "/follow-ups", [select("Show", "show", show, CHOICES)])}
    ${items.length === 0 ? empty(none) : followUpTable(items.map((found) => followUpRow(visit, found)))}
    ${pager(visit, "/follow-ups", { First: after !== undefined && { show }, Next: next !== undefined && { show, after: next } })}`;
  return { title: "Follow-ups", section: "Follow-ups", body };
}

async function scheduled({ engine }: Visit, after: string | undefined): Promise<Page<FoundFollowUp>> {
  const { items, next } = await engine.followUps({ after, limit: PAGE_SIZE });
  return { items: items.map((details) => ({ key: details.key, details, error: details.error })), next };
}
