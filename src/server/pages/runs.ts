import { DAY_MS } from "../../base/duration.js";
import { duration, number } from "../../base/format.js";
import { checkDay, dayOf } from "../../runs/days.js";
import { labelKey } from "../../runs/entities.js";
import { runJournal } from "../../runs/journal.js";
import type { Run } from "../../runs/types.js";
import type { Html } from "../view/html.js";
import { html } from "../view/html.js";
import { badge, empty, filters, heading, input, PAGE_SIZE, pager, select, table } from "../view/parts.js";
import { relative } from "../view/times.js";
import { clip } from "../view/values.js";
import { urlOf, type View, type Visit } from "../view/visit.js";

/** The store lists oldest first and the page shows newest first, so it reads all its days' runs, up to this many. */
export const MAX_RUNS = 10_000;
const STATUSES = ["error", "warning", "ok", "running"] as const;

export async function runsPage(visit: Visit): Promise<View> {
  const { fields, now } = visit;
  // Last night's jobs began yesterday.
  const from = checkDay("from", fields.text("from") ?? dayOf(now - DAY_MS));
  const to = checkDay("to", fields.text("to") ?? dayOf(now));
  const by = fields.choice("by", ["createdAt", "valueDate"]);
  const [label, status, skip] = [fields.text("label"), fields.choice("status", STATUSES), fields.count("skip") ?? 0];
  const { items, next } = await runJournal(visit.engine).list({ from, to, by, limit: MAX_RUNS });
  const words = labelKey(label?.trim() ?? "").toLowerCase();
  const hasStatus = (run: Run): boolean => (status === "running" ? isBusy(run) : (status ?? run.status) === run.status);
  const runs = items.filter((run) => hasStatus(run) && labelKey(run.label).toLowerCase().includes(words)).reverse();

  const query = { from, to, by, label, status };
  const shown = runs.slice(skip, skip + PAGE_SIZE);
  const body = html`${heading("Runs")}
    ${filters(visit, "/runs", [
      select("Status", "status", status, [["", "Any"], ...STATUSES.map((choice) => [choice])]),
      input("Label contains", "label", label),
      select("Days are", "by", by, [
        ["createdAt", "when it began"],
        ["valueDate", "value dates"],
      ]),
      input("From", "from", from, "date"),
      input("To", "to", to, "date"),
    ])}
    ${next !== undefined && html`<p class="card notice warn">These days have more than ${number(MAX_RUNS)} runs, and the newest are left out. Choose fewer days.</p>`}
    ${shown.length === 0 ? empty("No run matches.") : runTable(visit, shown)}
    ${pager(visit, "/runs", { Newest: skip > 0 && query, Older: skip + PAGE_SIZE < runs.length && { ...query, skip: skip + PAGE_SIZE } })}`;
  return { title: "Runs", section: "Runs", body };
}

function isBusy({ ended, nestedRunning }: Run): boolean {
  return ended === undefined || nestedRunning > 0;
}

export function runLink(visit: Visit, run: Run): Html {
  return html`<a href="${urlOf(visit, `/runs/${run.id}`)}"><b>${clip(run.label, 120)}</b></a> ${runMarks(run)}`;
}

export function runMarks(run: Run): Html {
  return html`${isBusy(run) && badge("running")} ${run.ended === "abort" && badge("aborted")} ${run.locked && badge("locked")}`;
}

export function runTable(visit: Visit, runs: readonly Run[]): Html {
  const rows = runs.map(
    (run) => html`<tr>
      <td class="tight">${badge(run.status)}</td>
      <td class="lead">${runLink(visit, run)}</td>
      <td class="tight" data-name="for"><time>${run.valueDate}</time></td>
      <td class="tight muted">${clip(run.server ?? "", 24)}</td>
      <td class="tight muted">${isBusy(run) ? `silent for ${duration(visit.now - run.lastMessageAt)}` : `took ${duration(run.lastMessageAt - run.createdAt)}`}</td>
      <td class="tight muted">${relative(run.createdAt, visit.now)}</td></tr>`,
  );
  return table("runs", ["Status", "Run", "Value date", "Server", "Time", "Began"], rows);
}
