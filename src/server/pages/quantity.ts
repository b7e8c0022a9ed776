/** What a quantity's page has in place of an entity's, or besides. */

import { differences } from "../../admin/differences.js";
import type { FoundHold } from "../../admin/quantities.js";
import type { EntityKey } from "../../admin/vocabulary.js";
import { number } from "../../base/format.js";
import type { Html } from "../view/html.js";
import { html } from "../view/html.js";
import { badge, PAGE_SIZE, pager, refLink, table } from "../view/parts.js";
import { relative } from "../view/times.js";
import { clip } from "../view/values.js";
import type { Visit } from "../view/visit.js";

export async function holdsView(visit: Visit, key: EntityKey): Promise<Html> {
  const after = visit.fields.text("after");
  const { items, next } = await visit.admin.unitHolds(key, PAGE_SIZE, after);
  const rows = items.map((hold) => holdRow(visit, hold));
  const page = { name: key.entity, id: key.id };
  return html`<h2>Units held</h2>
    ${rows.length === 0 ? html`<p class="card muted">Nobody holds any.</p>` : table("holds", ["Transaction", "Units", "Status", "Until", "Key"], rows)}
    ${pager(visit, "/entity", { "First holds": after !== undefined && page, "More holds": next !== undefined && { ...page, after: next } })}`;
}

function holdRow(visit: Visit, { ref, units, status, expiresAt, deadline, key }: FoundHold): Html {
  const until = expiresAt ?? deadline;
  return html`<tr>
    <td class="tight">${refLink(visit, ref)}</td>
    <td class="tight" data-name="units">${number(units)}</td>
    <td class="tight">${badge(status)}</td>
    ${until === undefined ? html`<td class="tight"></td>` : html`<td class="tight" data-name="until">${relative(until, visit.now)}</td>`}
    ${key === undefined ? html`<td></td>` : html`<td data-name="key"><code>${clip(key, 80)}</code></td>`}</tr>`;
}

/** An entity's marks of − and + would read as units that were moved. */
export function countChangeView(before: unknown, after: unknown): Html {
  const changes = differences(before, after).map((change) => `${change.path} ${change.before} → ${change.after}`);
  return html`<p>${changes.join(", ") || "The count is the same."}</p>`;
}
