/** Follow-ups wherever a page names one. */

import type { FoundFollowUp } from "../../admin/follow-ups.js";
import { redact } from "../../admin/redact.js";
import type { FollowUp } from "../../admin/vocabulary.js";
import { counted } from "../../base/format.js";
import type { Site } from "../options.js";
import { type Html, html } from "./html.js";
import { badge, table } from "./parts.js";
import { relative } from "./times.js";
import { clip } from "./values.js";
import { urlOf, type Visit } from "./visit.js";

/** In the query, because a path could not carry a key such as `..`. Once it has started, this leads to its transaction. */
export function followUpUrl(site: Site, key: string, rest: "" | "/cancel" = ""): string {
  return urlOf(site, `/follow-up${rest}`, { key });
}

export function followUpTitle(followUp: Pick<FollowUp, "steps"> | undefined): Html {
  const [first, ...rest] = followUp?.steps ?? [];
  if (first === undefined) return html`${followUp ? "No steps" : "Unreadable"}`;
  const others = rest.length > 0 && html` <span class="muted">and ${counted(rest.length, "more step")}</span>`;
  if (first.entity === "") return html`Another follow-up${others}`;
  return html`<b>${clip(first.action, 60)}</b> <span class="muted">on</span> ${clip(first.entity, 60)} ${clip(first.id, 60)}${others}`;
}

export function followUpWord({ details }: FoundFollowUp): string {
  if (details === undefined) return "damaged";
  return details.needsAttention ? "failing" : details.error === undefined ? "scheduled" : "retrying";
}

export function followUpTable(rows: readonly Html[]): Html {
  return table("transactions", ["Status", "Follow-up", "Asked for by", "Due"], rows);
}

export function followUpRow(visit: Visit, found: FoundFollowUp, word: string = followUpWord(found)): Html {
  const { key, details, error } = found;
  return html`<tr>
    <td class="tight">${badge(word)}</td>
    <td class="lead"><a href="${followUpUrl(visit, key)}">${followUpTitle(details)}</a>
      <span class="note">${clip(key, 80)}</span>
      ${error !== undefined && html`<span class="why">${clip(redact(error), 200)}</span>`}</td>
    <td class="tight ref muted">${details?.origin}</td>
    <td class="tight muted">${details && relative(details.dueAt, visit.now)}</td></tr>`;
}
