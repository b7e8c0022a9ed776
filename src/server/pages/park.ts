import { canBeParked, PARKING } from "../../admin/transactions.js";
import { html } from "../view/html.js";
import { type Redirect, urlOf, type View, type Visit } from "../view/visit.js";
import { buttons, confirmView, overtaken, signature, signatureOf, watch } from "./confirm.js";
import { findTransaction, stepView } from "./transaction.js";

export async function parkPage(visit: Visit): Promise<View> {
  const transaction = await findTransaction(visit);
  if (!canBeParked(transaction)) return overtaken(visit, transaction);
  const { ref, current, steps } = transaction;
  const step = current && steps[current.step];
  const content = html`<form class="card stack" method="post" action="${urlOf(visit, `/transactions/${ref}/park`)}">
      <p>${PARKING} It cannot be parked while a process is in the middle of an attempt.</p>
      ${signature(visit)}
      ${buttons(visit, ref, html`<button class="primary" name="confirm" value="yes">Park the transaction</button>`)}
    </form>
    ${step && stepView(visit, step, current.step)}`;
  return confirmView(visit, transaction, "Park this transaction?", content);
}

export async function submitPark(visit: Visit): Promise<View | Redirect> {
  if (!visit.fields.flag("confirm")) return parkPage(visit);
  const transaction = await findTransaction(visit);
  if (!canBeParked(transaction)) return overtaken(visit, transaction);
  const outcome = await visit.admin.park(transaction.ref, signatureOf(visit));
  if (!outcome.ok) return overtaken(visit, transaction, outcome);
  const cameTooLate = await visit.admin.hasParkedByItself(transaction.ref);
  return cameTooLate ? overtaken(visit, await findTransaction(visit)) : watch(visit, transaction.ref);
}
