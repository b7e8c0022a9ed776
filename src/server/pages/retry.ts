/** Retrying all the parked transactions that match: the question, and the verdicts. */

import { type RetryPlan, type Shown, shownOf, WITHOUT_CODE } from "../../admin/bulk-retry.js";
import { show } from "../../base/checks.js";
import { counted, number } from "../../base/format.js";
import { parseRef } from "../../base/identifiers.js";
import type { TransactionDetails } from "../../index.js";
import { badRequest } from "../problem.js";
import { type Html, html } from "../view/html.js";
import { badge, empty, filters, heading, hidden, input, refLink, select } from "../view/parts.js";
import { type Query, type Redirect, urlOf, type View, type Visit } from "../view/visit.js";
import { signature, signatureOf } from "./confirm.js";
import { narrowingOf, transactionRow, transactionTable } from "./transactions.js";

/** A person is shown every one that a click retries, so a click has a limit. */
const MOST_SHOWN = 1_000;

export async function retryPage(visit: Visit): Promise<View> {
  const { filter, controls } = await narrowingOf(visit);
  const error = visit.fields.text("error")?.trim() || undefined;
  const includeSingleAttempt = visit.fields.flag("single");
  const plan = await visit.admin.planRetry({ ...filter, error, includeSingleAttempt });
  const single = select("Single attempts", "single", includeSingleAttempt ? "yes" : undefined, [
    ["", "Leave out"],
    ["yes", "Include: their provider has keys"],
  ]);
  const { toRetry, leftOut } = plan;
  const shown = toRetry.slice(0, MOST_SHOWN);
  const title = shown.length > 0 ? `Retry ${counted(shown.length, "parked transaction")}?` : "Nothing to retry";
  const body = html`${heading(title, ["Parked", urlOf(visit, "/transactions", { status: "parked" })])}
    ${filters(visit, "/retry", [...controls, input("Error contains", "error", error), single])}
    ${toRetry.length + leftOut.length === 0 && empty("No parked transaction matches.")}
    ${shown.length > 0 && formView(visit, plan, shown.map(shownOf))}
    ${leftOut.length > 0 && leftOutView(visit, plan)}
    ${shown.length > 0 && html`<h2>${number(shown.length)} to be retried</h2>${transactionTable(shown.map((details) => transactionRow(visit, details)))}`}`;
  return { title, section: "Transactions", body };
}

function formView(visit: Visit, { toRetry, leftOut, lacksCode }: RetryPlan, shown: readonly Shown[]): Html {
  const others =
    leftOut.length > 0 && `${number(leftOut.length)} more ${leftOut.length === 1 ? "is" : "are"} left out.`;
  return html`<form class="card stack" method="post" action="${urlOf(visit, "/retry")}">
    <p>Each runs again with its own plan and idempotency key, when the application's recovery takes it up. Any that has changed since this page was opened is skipped. ${others}</p>
    ${toRetry.length > shown.length && html`<p>These are the oldest of ${number(toRetry.length)}. Come back for the rest.</p>`}
    ${lacksCode && html`<p class="muted">${WITHOUT_CODE}</p>`}
    ${signature(visit)}
    <div class="actions"><button class="primary" name="confirm" value="yes">Retry ${counted(shown.length, "transaction")}</button>
      <a class="button" href="${urlOf(visit, "/transactions", { status: "parked" })}">Cancel</a></div>
    ${hidden("batch", visit.admin.newId())}
    ${hidden("shown", shown.map(({ ref, seen }) => `${ref}-${seen}`).join(" "))}
    ${Object.entries(filterQuery(visit)).map(([name, value]) => hidden(name, value))}
  </form>`;
}

function leftOutView(visit: Visit, { leftOut }: RetryPlan): Html {
  const rows = leftOut.slice(0, MOST_SHOWN).map(({ ref, message, details }) => {
    if (details) return transactionRow(visit, details, "parked", message);
    return html`<tr><td class="tight">${badge("damaged")}</td><td class="lead" colspan="3">${refLink(visit, ref)}<span class="why">${message}</span></td></tr>`;
  });
  return html`<h2>${number(leftOut.length)} left out <span class="muted">each needs a verdict of its own</span></h2>
    ${transactionTable(rows)}
    ${leftOut.length > rows.length && html`<p class="card muted">These are the oldest. <code>earnest retry</code> lists them all.</p>`}`;
}

/** The filter only leads back to the question. What is retried is what the form lists. */
export function filterQuery({ fields }: Visit): Query {
  return Object.fromEntries(
    ["entity", "action", "from", "to", "error", "single"].map((name) => [name, fields.text(name)]),
  );
}

export async function submitRetry(visit: Visit): Promise<View | Redirect> {
  if (!visit.fields.flag("confirm")) return retryPage(visit);
  const shown = shownIn(visit);
  const batch = parseRef(visit.fields.text("batch") ?? "") ?? visit.admin.newId();
  const [refs, changed]: [string[], string[]] = [[], []];
  // Hundreds of effects would outlast the request, so it only records the verdicts.
  await visit.admin.retryAll(shown, {
    meta: { ...signatureOf(visit), batch },
    runsHere: false,
    includeSingleAttempt: visit.fields.flag("single"),
    onResult(result) {
      if ("status" in result) refs.push(result.ref);
      else if (result.why === "changed") changed.push(result.ref);
    },
  });
  // A double click sends the form twice, and the browser shows only the second answer.
  for (const ref of changed) {
    const details = await visit.engine.inspect(ref);
    if (details && isInBatch(details, batch)) refs.push(ref);
  }
  refs.sort();
  const counts = { retried: refs.length, skipped: shown.length - refs.length };
  const query = { ...counts, first: refs[0], last: refs.at(-1), ...filterQuery(visit) };
  return { redirect: urlOf(visit, `/retry/${batch}`, query) };
}

export function isInBatch({ timeline }: TransactionDetails, batch: string): boolean {
  return timeline.some(({ type, meta }) => type === "resolved" && Object(meta).batch === batch);
}

function shownIn({ fields }: Visit): Shown[] {
  const words = fields.text("shown")?.trim().split(/\s+/);
  if (words === undefined) throw badRequest("shown is missing. Send the form from the page that lists them.");
  if (words.length > MOST_SHOWN) throw badRequest(`shown has more than ${number(MOST_SHOWN)} transactions.`);
  return [...new Set(words)].map((word) => {
    const [, text = "", seen] = /^(\w+)-([1-9]\d{0,8})$/.exec(word) ?? [];
    const ref = parseRef(text);
    if (ref === undefined) throw badRequest(`shown must list refs, each with its seen, but has ${show(word)}.`);
    return { ref, seen: Number(seen) };
  });
}
