import { ACTIVITIES, activityOf } from "../../admin/activity.js";
import type { RetryFilter } from "../../admin/bulk-retry.js";
import { isRunEntity, MOST_PASSED_OVER } from "../../admin/transaction-list.js";
import { briefTrouble, leftWarning, mainStep, UNSETTLED, unstarted } from "../../admin/transactions.js";
import { STATUSES } from "../../admin/vocabulary.js";
import { counted, number } from "../../base/format.js";
import type { Status, TransactionDetails } from "../../index.js";
import { Runs } from "../../runs/entities.js";
import type { Html } from "../view/html.js";
import { html, type Part } from "../view/html.js";
import { badge, empty, filters, heading, input, PAGE_SIZE, pager, select, table } from "../view/parts.js";
import { localTime, parseTime, relative } from "../view/times.js";
import { clip } from "../view/values.js";
import { type Query, urlOf, type View, type Visit } from "../view/visit.js";

const CHOICES = ["unsettled", "in progress", ...ACTIVITIES, ...STATUSES] as const;
const IN_PROGRESS: readonly Status[] = ["committing", "undoing"];

export async function transactionsPage(visit: Visit): Promise<View> {
  const { fields } = visit;
  const [status, after, showsRuns] = [fields.choice("status", CHOICES), fields.text("after"), fields.flag("runs")];
  const { filter, query: narrowed, controls } = await narrowingOf(visit);
  const statuses = status === "unsettled" ? UNSETTLED : status === "in progress" ? IN_PROGRESS : status && [status];
  const hidesRuns = !showsRuns && !isRunEntity(filter.entity ?? "");
  const page = { after, order: "newest", limit: PAGE_SIZE } as const;
  const { items, next } = await visit.admin.listTransactions({ ...filter, status: statuses, hidesRuns, ...page });

  const query = { status, ...narrowed, runs: showsRuns ? "yes" : undefined };
  const none =
    next === undefined
      ? "No transaction matches."
      : `None of these ${number(MOST_PASSED_OVER)} matches. Older ones may.`;
  const body = html`${heading("Transactions", undefined, status === "parked" && items.length > 0 ? retryLink(visit, narrowed) : undefined)}
    ${filters(visit, "/transactions", [
      select("Status", "status", status, choicesOf(CHOICES)),
      ...controls,
      select("Run journal", "runs", query.runs, [
        ["", "Hidden"],
        ["yes", "Shown"],
      ]),
    ])}
    ${items.length === 0 ? empty(none) : transactionTable(items.map((item) => transactionRow(visit, item)))}
    ${pager(visit, "/transactions", { Newest: after !== undefined && query, Older: next !== undefined && { ...query, after: next } })}`;
  return { title: "Transactions", section: "Transactions", body };
}

interface Narrowing {
  readonly filter: Omit<RetryFilter, "error">;
  /** The same for a link. */
  readonly query: Query;
  readonly controls: readonly Html[];
}

/** The filters by entity, action and time. */
export async function narrowingOf({ fields, admin }: Visit): Promise<Narrowing> {
  const [entity, action] = [fields.text("entity"), fields.text("action")?.trim() || undefined];
  const [from, to] = [parseTime("from", fields.text("from")), parseTime("to", fields.text("to"))];
  const names = new Set([...(await admin.entityNames()), ...(entity ? [entity] : [])]);
  return {
    filter: { entity, action, from, to },
    query: { entity, action, from: fields.text("from"), to: fields.text("to") },
    controls: [
      select("Entity", "entity", entity, choicesOf([...names])),
      input("Action", "action", action),
      input("From", "from", from === undefined ? undefined : localTime(from), "datetime-local"),
      input("Before", "to", to === undefined ? undefined : localTime(to), "datetime-local"),
    ],
  };
}

function choicesOf(values: readonly string[]): string[][] {
  return [["", "Any"], ...values.map((value) => [value])];
}

export function retryLink(visit: Visit, query: Query = {}): Part {
  return visit.allowWrites && html`<a class="button" href="${urlOf(visit, "/retry", query)}">Retry all…</a>`;
}

export function transactionTable(rows: readonly Html[]): Html {
  return table("transactions", ["Status", "Transaction", "Ref", "Began"], rows);
}

/** @param reason Said in place of its error. */
export function transactionRow(
  visit: Visit,
  transaction: TransactionDetails,
  word: string = activityOf(transaction, visit.now) ?? transaction.status,
  reason?: string,
): Html {
  const { ref, createdAt, waiting } = transaction;
  const why =
    reason ??
    briefTrouble(transaction) ??
    leftWarning(transaction) ??
    (word === "overdue" ? "No process has taken it up. Is the application running?" : undefined);
  return html`<tr>
    <td class="tight">${badge(word)}</td>
    <td class="lead"><a href="${urlOf(visit, `/transactions/${ref}`)}">${titleOf(transaction)}</a>
      ${waiting && html`<span class="note">Waiting, ${deadline(waiting.until, visit.now)}</span>`}
      ${why !== undefined && html`<span class="why">${clip(why, 200)}</span>`}</td>
    <td class="tight ref muted">${ref}</td>
    <td class="tight muted">${relative(createdAt, visit.now)}</td></tr>`;
}

function deadline(until: number, now: number): Html {
  return until === Infinity ? html`with no deadline` : html`deadline ${relative(until, now)}`;
}

export function titleOf(transaction: TransactionDetails): Html {
  const { steps, current, key } = transaction;
  const run = steps.find(({ entity }) => entity === Runs.name);
  if (run && steps.every(({ entity }) => entity.startsWith(Runs.name))) {
    return html`<b>${run.kind === "create" ? "start" : "log"}</b> <span class="muted">on</span> run ${run.id}`;
  }
  const step = mainStep(transaction);
  const record = unstarted(transaction);
  if (record) return html`Follow-up ${clip(key ?? "", 60)} <span class="muted">${record.fate}</span>`;
  if (step === undefined)
    return html`No steps ${key !== undefined && html`<span class="muted">key ${clip(key, 60)}</span>`}`;
  const others = steps.length > 1 && html` <span class="muted">and ${counted(steps.length - 1, "more step")}</span>`;
  if (step.followUp !== undefined) return html`<b>later</b> ${clip(step.followUp, 60)}${others}`;
  const undo = current?.phase === "undo" && "undo of ";
  return html`<b>${undo}${clip(step.action, 60)}</b> <span class="muted">on</span> ${clip(step.entity, 60)} ${clip(step.id, 60)}${others}`;
}
