/** Text on its way to a terminal. */

import { counted } from "../../base/format.js";

export type Tone = "strong" | "faint" | "good" | "warning" | "bad";
export type Span = string | { readonly text: string; readonly tone: Tone };
export type Line = string | readonly Span[];

/** What could move the cursor, start an escape sequence, reorder a line, or hide in it unseen. */
const UNSAFE = /[\p{Cc}\p{Cs}\p{Bidi_Control}\p{Zl}\p{Zp}\u200b\u2060\ufeff]/gu;
const WIDE = /[\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}\p{sc=Hangul}\p{Emoji_Presentation}\u3000-\u303f\uff01-\uff60]/u;

/** Writes unsafe characters as JSON does, so the result is also right inside a JSON string. */
export function escapeUnsafe(text: string): string {
  return text.replace(UNSAFE, (unsafe) =>
    unsafe === "\n" ? "\\n" : `\\u${unsafe.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
}

export function textOf(span: Span): string {
  return typeof span === "string" ? span : span.text;
}

export function withText(span: Span, text: string): Span {
  return typeof span === "string" ? text : { ...span, text };
}

export function strong(text: string): Span {
  return { text, tone: "strong" };
}

export function faint(text: string): Span {
  return { text, tone: "faint" };
}

function cellsOf(character: string): number {
  if (character < "\u0300") return 1;
  return /[\p{Mn}\p{Cf}]/u.test(character) ? 0 : WIDE.test(character) ? 2 : 1;
}

/** How many columns escaped text takes. */
export function widthOf(text: string): number {
  let width = 0;
  for (const character of text) width += cellsOf(character);
  return width;
}

export function clip(text: string, maxWidth: number): string {
  let kept = "";
  let width = 0;
  for (const character of text) {
    width += cellsOf(character);
    if (width > maxWidth) return `${kept}…`;
    if (width < maxWidth) kept += character;
  }
  return text;
}

export function rowCounts(
  rows: Record<"transactions" | "revisions" | "entities", number> & { entries?: number | undefined },
): string {
  const first = `${counted(rows.transactions, "transaction")}, ${counted(rows.revisions, "revision")}`;
  const entities = counted(rows.entities, "entity", "entities");
  return rows.entries
    ? `${first}, ${entities} and ${counted(rows.entries, "entry", "entries")}`
    : `${first} and ${entities}`;
}
