import { areQuantities, hasHeldUnits } from "../../admin/quantities.js";
import { checkName } from "../../base/checks.js";
import type { Snapshot } from "../../index.js";
import type { Html } from "../view/html.js";
import { html } from "../view/html.js";
import { badge, empty, filters, heading, input, PAGE_SIZE, pager, select, table } from "../view/parts.js";
import { clip, valueLine } from "../view/values.js";
import { entityUrl, urlOf, type View, type Visit } from "../view/visit.js";

export async function entitiesPage(visit: Visit): Promise<View> {
  const { admin, fields } = visit;
  // The run journal's own entities go last, so that the page opens on one of the application's.
  const isOurs = (name: string): number => Number(name.startsWith("earnest."));
  const names = (await admin.entityNames()).sort((a, b) => isOurs(a) - isOurs(b));
  const name = fields.text("name") ?? names[0];
  const view = (content: Html): View => ({
    title: "Entities",
    section: "Entities",
    body: html`${heading("Entities")}${content}`,
  });
  if (name === undefined) return view(empty("The store has no entities yet."));

  const [prefix, after] = [fields.text("prefix"), fields.text("after")];
  const { items, next } = await admin.listEntities(checkName("name", name), { prefix, after, limit: PAGE_SIZE });
  const choices = [...new Set([...names, name])].map((choice) => [choice]);
  const isQuantity = await areQuantities(admin, name, items);
  const rows = items.map((item) => entityRow(visit, name, item, isQuantity));
  return view(html`${filters(visit, "/entities", [select("Entity", "name", name, choices), input("Id starts with", "prefix", prefix)])}
    ${rows.length === 0 ? empty("No entity matches.") : table("entities", ["Id", "Revision", "State", "Held by"], rows)}
    ${pager(visit, "/entities", { First: after !== undefined && { name, prefix }, Next: next !== undefined && { name, prefix, after: next } })}`);
}

function entityRow(visit: Visit, name: string, { id, revision, state, pending }: Snapshot, isQuantity: boolean): Html {
  const holder = isQuantity
    ? hasHeldUnits(state) && html`<a href="${entityUrl(visit, name, id)}">see holds</a>`
    : pending && html`<a href="${urlOf(visit, `/transactions/${pending.ref}`)}">${badge(pending.status)}</a>`;
  return html`<tr>
    <td><a href="${entityUrl(visit, name, id)}"><b>${clip(id, 120)}</b></a></td>
    <td class="tight" data-name="revision">${revision}</td>
    <td class="wide">${valueLine(state, 140)}</td>
    <td class="tight">${holder}</td></tr>`;
}
