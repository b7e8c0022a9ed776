/** How far a retry of many has got. The verdicts name their batch, so the server keeps nothing between requests. */

import { decodeTime } from "ulid";
import { show } from "../../base/checks.js";
import { counted, number } from "../../base/format.js";
import { parseRef } from "../../base/identifiers.js";
import type { TransactionDetails } from "../../index.js";
import { badRequest } from "../problem.js";
import { html } from "../view/html.js";
import { facts, heading, PAGE_SIZE } from "../view/parts.js";
import { urlOf, type View, type Visit } from "../view/visit.js";
import { filterQuery, isInBatch } from "./retry.js";
import { notice } from "./transaction.js";
import { transactionRow, transactionTable } from "./transactions.js";

export async function retryProgressPage(visit: Visit): Promise<View> {
  const [retried, skipped] = [visit.fields.count("retried"), visit.fields.count("skipped") ?? 0];
  if (retried === undefined) throw badRequest("retried is missing. Open the page that the form leads to.");
  const members = retried > 0 ? await uncommitted(visit) : [];
  const having = (...statuses: string[]): TransactionDetails[] =>
    members.filter(({ status }) => statuses.includes(status));
  const [parked, aborted, open] = [having("parked"), having("aborted"), having("committing", "undoing")];
  // A step that has gone back to waiting may do so for days.
  const waiting = open.filter(({ waiting, error, dueAt = Infinity }) => waiting && !error && dueAt > visit.now);
  const moving = open.length - waiting.length;

  const title = retried === 0 ? "Nothing was changed" : `Retried ${counted(retried, "transaction")}`;
  const rows = [...parked, ...aborted, ...open].slice(0, PAGE_SIZE).map((details) => transactionRow(visit, details));
  const why = "Each had changed since you looked, or its key had grown too old.";
  const progress = html`<section class="card stack">
    <p role="status">${moving === 0 ? "Done." : `${number(retried - moving)} of ${number(retried)} done. The rest are left to the application's recovery.`}</p>
    <progress value="${retried - moving}" max="${retried}" aria-label="Done"></progress>
    ${facts({
      Committed: number(Math.max(0, retried - members.length)),
      Aborted: aborted.length > 0 && number(aborted.length),
      "Parked again": parked.length > 0 && number(parked.length),
      Waiting: waiting.length > 0 && number(waiting.length),
      "Under way": moving > 0 && number(moving),
    })}</section>`;
  const body = html`${heading(title, ["Transactions", urlOf(visit, "/transactions")])}
    ${skipped > 0 && notice("warn", `${counted(skipped, "transaction")} skipped`, html`<p>${why}</p>`)}
    ${retried > 0 && progress}
    <div class="actions"><a class="button" href="${urlOf(visit, "/retry", filterQuery(visit))}">See what is still parked</a></div>
    ${rows.length > 0 && html`<h2>Not committed ${members.length > rows.length && html`<span class="muted">the first ${rows.length}</span>`}</h2>${transactionTable(rows)}`}`;
  return { title, section: "Transactions", body, refreshSeconds: moving > 0 ? 2 : undefined };
}

/** The committed ones are what is left over. Finding them would mean reading all that committed in that time. */
async function uncommitted(visit: Visit): Promise<TransactionDetails[]> {
  const range = { from: timeOf(visit, "first"), to: timeOf(visit, "last") + 1 };
  const members = new Map<string, TransactionDetails>();
  // In the order in which a transaction moves, so that one which moves meanwhile is not taken for committed.
  for (const status of ["committing", "undoing", "parked", "aborted"] as const) {
    let after: string | undefined;
    do {
      const page = await visit.engine.transactions({ status, ...range, after, limit: 500 });
      for (const details of page.items) if (isInBatch(details, visit.id)) members.set(details.ref, details);
      after = page.next;
    } while (after !== undefined);
  }
  return [...members.values()];
}

function timeOf({ fields }: Visit, name: string): number {
  const text = fields.required(name);
  const ref = parseRef(text);
  if (ref === undefined) throw badRequest(`${name} must be a ref, but is ${show(text)}.`);
  return decodeTime(ref);
}
