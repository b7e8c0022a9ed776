/** What the forms about a transaction share. */

import type { TransactionDetails } from "../../index.js";
import type { Failure } from "../../model/outcomes.js";
import type { Html } from "../view/html.js";
import { html, type Part } from "../view/html.js";
import { heading, input } from "../view/parts.js";
import { type Redirect, urlOf, type View, type Visit } from "../view/visit.js";
import { notice } from "./transaction.js";
import { titleOf } from "./transactions.js";

/** The fields that say who acts and why. */
export function signature({ fields, user }: Visit): Html {
  return html`${input("Reason, kept in the journal", "reason", fields.text("reason"))}${input("Your name", "by", fields.text("by") ?? user)}`;
}

export function signatureOf({ fields }: Visit): Record<string, string> {
  const [by, reason] = [fields.text("by")?.trim(), fields.text("reason")?.trim()];
  return { via: "dashboard", ...(by && { by }), ...(reason && { reason }) };
}

export function buttons(visit: Visit, ref: string, submit: Part): Html {
  return html`<div class="actions">${submit}<a class="button" href="${urlOf(visit, `/transactions/${ref}`)}">Cancel</a></div>`;
}

export function confirmView(
  visit: Visit,
  transaction: TransactionDetails,
  title: string,
  content: Part,
  status = 200,
): View {
  const back = urlOf(visit, `/transactions/${transaction.ref}`);
  const body = html`<div class="narrow">${heading(title, [titleOf(transaction), back])}${content}</div>`;
  return { title, section: "Transactions", body, status };
}

/** Someone or something else got there first. */
export function overtaken(visit: Visit, transaction: TransactionDetails, refusal?: Failure): View {
  const { ref, status } = transaction;
  const why = refusal?.error.message ?? `The transaction has moved on since you looked, and is ${status} now.`;
  const link = html`<p><a href="${urlOf(visit, `/transactions/${ref}`)}">See it as it is now</a></p>`;
  return confirmView(
    visit,
    transaction,
    "Nothing was changed",
    notice("warn", "Too late", [html`<p>${why}</p>`, link]),
    409,
  );
}

export function watch(visit: Visit, ref: string): Redirect {
  return { redirect: urlOf(visit, `/transactions/${ref}`, { watch: 1 }) };
}
