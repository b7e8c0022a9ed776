import { show } from "../../base/checks.js";
import { counted, number } from "../../base/format.js";
import { runJournal } from "../../runs/journal.js";
import { statusOf } from "../../runs/status.js";
import type { Run, RunEntry, RunJournal } from "../../runs/types.js";
import { notFound } from "../problem.js";
import type { Html } from "../view/html.js";
import { html } from "../view/html.js";
import { badge, empty, facts, heading, pager, table } from "../view/parts.js";
import { clockOf, moment, stamp } from "../view/times.js";
import { clip } from "../view/values.js";
import { urlOf, type View, type Visit } from "../view/visit.js";
import { runLink, runMarks } from "./runs.js";

const PAGE_ENTRIES = 100;
/** How many entries one page looks through for warnings and errors. */
const SEARCH_ENTRIES = 10_000;
const MAX_ENTRY_LENGTH = 20_000;

export async function runPage(visit: Visit): Promise<View> {
  const runs = runJournal(visit.engine);
  const run = await runs.get(visit.id);
  if (run === undefined) throw notFound(`There is no run ${show(visit.id)}.`);
  const after = visit.fields.count("after") ?? 0;
  const only = visit.fields.choice("only", ["problems"]);
  const { entries, last } = await readEntries(runs, run, after, only !== undefined);

  const path = `/runs/${run.id}`;
  const tab = (name: string, to: typeof only): Html =>
    html`<a href="${urlOf(visit, path, { only: to })}" ${to === only && html`aria-current="true"`}>${name}</a>`;
  const trail = run.parentId
    ? (["The run that it is nested under", `/runs/${run.parentId}`] as const)
    : (["Runs", "/runs"] as const);
  const extent =
    after > 0 || last < run.entryCount ? `${number(after + 1)} to ${number(last)} of ${number(run.entryCount)}` : "";
  const body = html`${heading(html`${run.label} ${badge(run.status)} ${runMarks(run)}`, [trail[0], urlOf(visit, trail[1])])}
    <section class="card">${factsOf(visit, run)}</section>
    <div class="line"><h2>Entries <span class="muted">${extent}</span></h2>
      <nav class="tabs end" aria-label="Entries shown">${tab("All", undefined)}${tab("Warnings and errors", "problems")}</nav></div>
    ${
      entries.length === 0
        ? empty("There are none.")
        : table(
            "log",
            ["Time", "Level", "Message"],
            entries.map((entry) => entryRow(visit, entry)),
          )
    }
    ${pager(visit, path, {
      First: after > 0 && { only },
      Earlier: after > 0 && !only && { after: Math.max(0, after - PAGE_ENTRIES) },
      Later: last < run.entryCount && { only, after: last },
      Last: last < run.entryCount && !only && { after: Math.max(0, run.entryCount - PAGE_ENTRIES) },
    })}`;
  return { title: clip(run.label, 60), section: "Runs", body };
}

/** `last` is the number of the last entry that was looked at. */
async function readEntries(
  runs: RunJournal,
  run: Run,
  after: number,
  onlyProblems: boolean,
): Promise<{ entries: RunEntry[]; last: number }> {
  const isProblem = (entry: RunEntry): boolean =>
    (entry.kind === "run" ? entry.run.status : statusOf(entry.level)) !== "ok";
  const end = Math.min(run.entryCount, after + (onlyProblems ? SEARCH_ENTRIES : PAGE_ENTRIES));
  const entries: RunEntry[] = [];
  for (let last = after; last < end; last += PAGE_ENTRIES) {
    const { items } = await runs.entries(run.id, { after: last, limit: Math.min(PAGE_ENTRIES, end - last) });
    for (const entry of onlyProblems ? items.filter(isProblem) : items) {
      if (entries.push(entry) === PAGE_ENTRIES) return { entries, last: entry.number };
    }
  }
  return { entries, last: end };
}

function factsOf(visit: Visit, run: Run): Html {
  return facts({
    Id: html`<code>${run.id}</code>`,
    "Value date": run.valueDate,
    Began: moment(run.createdAt, visit.now),
    "Last message": run.entryCount > 0 && moment(run.lastMessageAt, visit.now),
    Nested: run.nestedRunning > 0 && `${counted(run.nestedRunning, "run")} still going`,
    Server: run.server,
    User: run.user,
    Process: run.processId,
  });
}

function entryRow(visit: Visit, entry: RunEntry): Html {
  const row = (level: string, content: Html): Html => html`<tr>
    <td class="tight muted"><time title="${stamp(entry.at)}">${clockOf(entry.at)}</time></td>
    <td class="tight">${badge(level)}</td><td class="wide">${content}</td></tr>`;
  if (entry.kind === "run")
    return row(entry.run.status, html`<span class="muted">Nested run</span> ${runLink(visit, entry.run)}`);
  const { level, label, messages } = entry;
  if (label === undefined && messages.length === 0) return row(level, html`<span class="muted">The run ended.</span>`);
  const text = clip(messages.join("\n"), MAX_ENTRY_LENGTH);
  return row(
    level,
    html`${label !== undefined && html`<b>${clip(label, 2_000)}</b>`}${text && html`<pre>${text}</pre>`}`,
  );
}
