import { ABSENT, differences } from "../../admin/differences.js";
import type { Html } from "./html.js";
import { html } from "./html.js";
import { clip, valueLine } from "./values.js";

const MAX_SHOWN = 40;

export function diffView(before: unknown, after: unknown): Html {
  const all = differences(before, after);
  if (all.length === 0) return html`<p class="muted">The state is the same.</p>`;
  const rows = all.slice(0, MAX_SHOWN).map(
    ({ path, before, after }) => html`<dt><code>${clip(path, 200) || "state"}</code></dt>
      <dd>${before !== ABSENT && html`<del>${valueLine(before)}</del>`}${after !== ABSENT && html`<ins>${valueLine(after)}</ins>`}</dd>`,
  );
  return html`<dl class="diff">${rows}</dl>
    ${all.length > MAX_SHOWN && html`<p class="muted">And ${all.length - MAX_SHOWN} more changes.</p>`}`;
}
