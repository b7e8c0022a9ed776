/** What the provider and the callers have seen. It is a file, so that it outlives a killed process. */

import { appendFileSync, readFileSync } from "node:fs";

export interface LedgerLine {
  readonly version: string;
  readonly what: "charge" | "refund" | "acknowledged" | "resource-finished" | "resource-aborted";
  readonly ref: string;
  readonly id?: string;
  readonly key?: string;
  /** The key of the charge that a refund takes back. */
  readonly commitKey?: string;
  readonly plan?: { readonly card: string; readonly cents: number };
}

export function appendToLedger(path: string, line: LedgerLine): void {
  appendFileSync(path, `${JSON.stringify(line)}\n`);
}

export function readLedger(path: string): LedgerLine[] {
  const wholeLines = readFileSync(path, "utf8").split("\n").slice(0, -1);
  return wholeLines.map((line) => JSON.parse(line));
}

/** What a provider that honours keys has taken from each order, and not refunded. */
export function centsTaken(ledger: readonly LedgerLine[]): Record<string, number> {
  const charges = new Map(ledger.filter(({ what }) => what === "charge").map((line) => [line.key, line]));
  for (const { what, commitKey } of ledger) if (what === "refund") charges.delete(commitKey);
  const taken: Record<string, number> = {};
  for (const { id, plan } of charges.values()) {
    if (id !== undefined && plan && plan.card !== "declined") taken[id] = (taken[id] ?? 0) + plan.cents;
  }
  return taken;
}
