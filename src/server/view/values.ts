/** Stored values as Node prints them, so that a Date, bigint, Map or Set never passes for a string or an object. */

import { inspect } from "node:util";
import type { Html } from "./html.js";
import { html, type Part } from "./html.js";

const MAX_BLOCK_LENGTH = 20_000;
/** `inspect` escapes this character in text, so only its own colours have it. */
const ESCAPE = "\u001b[";
const COLOURS: Record<string, string> = { "32": "v-text", "33": "v-number", "35": "v-date" };

export function clip(text: string, maxLength: number): string {
  return text.length > maxLength ? `${text.slice(0, maxLength).toWellFormed()}…` : text;
}

function coloured(text: string, maxLength: number): Part[] {
  const parts: Part[] = [];
  let left = maxLength;
  for (const piece of `0m${text}`.split(ESCAPE)) {
    const end = piece.indexOf("m");
    const [colour, words] = [COLOURS[piece.slice(0, end)], piece.slice(end + 1)];
    parts.push(colour ? html`<span class="${colour}">${clip(words, left)}</span>` : clip(words, left));
    left -= words.length;
    if (left < 0) break;
  }
  return parts;
}

export function valueBlock(value: unknown): Html {
  const limits = { maxArrayLength: 500, maxStringLength: MAX_BLOCK_LENGTH };
  const text = inspect(value, { ...limits, colors: true, depth: null, breakLength: 76 });
  return html`<pre class="value">${coloured(text, MAX_BLOCK_LENGTH)}</pre>`;
}

export function valueLine(value: unknown, maxLength = 300): Html {
  const limits = { maxArrayLength: 50, maxStringLength: maxLength };
  const text = inspect(value, { ...limits, colors: true, depth: 6, breakLength: Infinity, compact: true });
  return html`<code class="value">${coloured(text, maxLength)}</code>`;
}
