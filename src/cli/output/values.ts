/** Users' values, and the names around them, as people read them. */

import { inspect } from "node:util";
import { ABSENT, differences } from "../../admin/differences.js";

const WHOLE = { depth: Infinity, maxArrayLength: Infinity, maxStringLength: Infinity };

/** All of a value, on one line. */
export function inline(value: unknown): string {
  return inspect(value, { ...WHOLE, compact: true, breakLength: Infinity });
}

/** The start of a value, for a cell that will be clipped anyway. */
export function brief(value: unknown): string {
  return inspect(value, { depth: 4, maxArrayLength: 50, maxStringLength: 200, compact: true, breakLength: Infinity });
}

/** All of a value, on as many lines as it needs. */
export function block(value: unknown): string[] | undefined {
  return value === undefined ? undefined : inspect(value, { ...WHOLE, breakLength: 80 }).split("\n");
}

/** One word of a command that the reader may paste into a shell. */
export function shellWord(text: string): string {
  return /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

/** What differs between two states, one line for each difference. */
export function changesBetween(old: unknown, fresh: unknown, show: typeof inline): string[] {
  return differences(old, fresh).map(({ path, before, after }) => {
    const place = path && `${path}: `;
    if (after === ABSENT) return `${place}removed ${show(before)}`;
    return before === ABSENT ? `${place}added ${show(after)}` : `${place}${show(before)} → ${show(after)}`;
  });
}
