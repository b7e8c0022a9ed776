/** Work that recovery should have taken up. It may have settled, if a resource is still to be finished. */

import { CAN_BE_OVERDUE } from "../../admin/overview.js";
import { oldest } from "../../admin/stuck.js";
import { show } from "../../base/checks.js";
import { messageOf } from "../../base/errors.js";
import { parseRef } from "../../base/identifiers.js";
import { detailsOf } from "../../engine/queries/transactions.js";
import type { Page } from "../../engine/queries/types.js";
import type { StoredTransaction } from "../../store/contract.js";
import { badRequest } from "../problem.js";
import type { Html } from "../view/html.js";
import { html } from "../view/html.js";
import { badge, empty, heading, PAGE_SIZE, pager } from "../view/parts.js";
import { MINUTE_MS } from "../view/times.js";
import { urlOf, type View, type Visit } from "../view/visit.js";
import { transactionRow, transactionTable } from "./transactions.js";

export const OVERDUE_AFTER_MS = MINUTE_MS;

export async function overduePage(visit: Visit): Promise<View> {
  const cursor = visit.fields.text("after");
  const after = cursor && parseRef(cursor);
  if (cursor && !after) throw badRequest(`after must be a ref, but is ${show(cursor)}.`);
  const { items, next } = await findOverdue(visit, PAGE_SIZE, after);
  const rows = items.map((stored) => stuckRow(visit, stored, "overdue"));
  const body = html`${heading("Overdue", ["Transactions", urlOf(visit, "/transactions")])}
    ${rows.length === 0 ? empty("Nothing is overdue.") : transactionTable(rows)}
    ${pager(visit, "/overdue", { Oldest: after !== undefined && {}, Newer: next !== undefined && { after: next } })}`;
  return { title: "Overdue", section: "Transactions", body };
}

export function findOverdue({ core, now }: Visit, limit: number, after?: string): Promise<Page<StoredTransaction>> {
  return oldest(core, CAN_BE_OVERDUE, { dueBy: now - OVERDUE_AFTER_MS, after, limit });
}

export async function countOverdue({ core, now }: Visit): Promise<number> {
  const dueBy = now - OVERDUE_AFTER_MS;
  const counts = await Promise.all(CAN_BE_OVERDUE.map((status) => core.connection.count({ status, dueBy })));
  return counts.reduce((a, b) => a + b);
}

/** One damaged record must not hide the others. */
export function stuckRow(visit: Visit, stored: StoredTransaction, word: string): Html {
  try {
    return transactionRow(visit, detailsOf(stored), word);
  } catch (error) {
    return html`<tr><td class="tight">${badge(word)}</td><td class="lead" colspan="3"><span class="why">${messageOf(error)}</span></td></tr>`;
  }
}
