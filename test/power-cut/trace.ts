import { readFileSync } from "node:fs";
import { CLAIMS_FILE, type Claim } from "./claims.js";

const KINDS = { c: "create", w: "write", t: "truncate", s: "sync", u: "unlink", l: "link" } as const;

export interface FileEvent {
  readonly kind: (typeof KINDS)[keyof typeof KINDS];
  /** Empty for the folder. */
  readonly name: string;
  /** Where a write starts, or the length after a truncation. */
  readonly offset: number;
  /** What was written, or the older name of a link. */
  readonly data: Buffer;
}

export type TraceEvent = FileEvent | { readonly kind: "claim"; readonly claim: Claim };

/** Reads what recorder.c wrote. */
export function readTrace(path: string): TraceEvent[] {
  const bytes = readFileSync(path);
  const events: TraceEvent[] = [];
  for (let at = 0; at < bytes.length; ) {
    const start = bytes.indexOf("\n", at) + 1;
    const [letter, name = "", offset, length] = bytes.toString("utf8", at, start - 1).split("\t");
    const kind = KINDS[letter as keyof typeof KINDS];
    if (start === 0 || kind === undefined) throw new Error(`The trace ${path} is damaged at byte ${at}.`);
    at = start + Number(length);
    const data = bytes.subarray(start, at);
    if (name !== CLAIMS_FILE) events.push({ kind, name, offset: Number(offset), data });
    else if (kind === "write") events.push({ kind: "claim", claim: JSON.parse(data.toString()) as Claim });
  }
  return events;
}
