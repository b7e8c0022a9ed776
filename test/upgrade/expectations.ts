/** What must be true of the populated store, whichever version wrote it and whichever finished its work. */

import type { Status } from "earnest-store";
import { expect } from "vitest";
import { centsTaken, type LedgerLine } from "./app/ledger.js";
import type { RequestName } from "./app/requests.js";
import type { Survey } from "./app/survey.js";

/** Past every lease, retry and short hold, but within the default hold of 15 minutes. */
export const LATER_MS = 10 * 60_000;

/** The status of each request as its writer leaves it, and once its work is finished. */
const REQUEST_STATUSES: Record<RequestName, [Status, Status]> = {
  expired: ["aborted", "aborted"],
  committed: ["committed", "committed"],
  declined: ["aborted", "aborted"],
  aborted: ["aborted", "aborted"],
  spentKey: ["aborted", "aborted"],
  values: ["committed", "committed"],
  schemas: ["committed", "committed"],
  created: ["committed", "committed"],
  removed: ["committed", "committed"],
  mixed: ["committed", "committed"],
  preparedLate: ["committed", "committed"],
  undone: ["aborted", "aborted"],
  abandoned: ["aborted", "aborted"],
  threwLate: ["aborted", "aborted"],
  resolvedDone: ["committed", "committed"],
  resolvedFailed: ["aborted", "aborted"],
  left: ["aborted", "aborted"],
  held: ["prepared", "committed"],
  heldValues: ["prepared", "committed"],
  heldGroup: ["prepared", "committed"],
  lapsing: ["prepared", "aborted"],
  retrying: ["committing", "committed"],
  halfDone: ["committing", "committed"],
  undoing: ["undoing", "aborted"],
  parked: ["parked", "committed"],
  parkedTwice: ["parked", "committed"],
  parkedUndo: ["parked", "aborted"],
  crashed: ["committing", "committed"],
  withdrawn: ["committing", "committed"],
};

const STATUSES: Record<string, [Status, Status]> = {
  ...REQUEST_STATUSES,
  unitFinished: ["committed", "committed"],
  unitUnfinished: ["committed", "committed"],
  unitVoted: ["prepared", "aborted"],
};

export const ALL_REQUESTS = Object.keys(REQUEST_STATUSES) as RequestName[];
export const SETTLED_REQUESTS = ALL_REQUESTS.filter((name) => new Set(REQUEST_STATUSES[name]).size === 1);

/** A request is named by its key, and a unit of work by its `meta`. */
export function transactionsByName({ transactions }: Survey): Record<string, Survey["transactions"][number]> {
  const named = transactions.map((details) => [details.key ?? (details.meta as { name?: string })?.name, details]);
  return Object.fromEntries(named.filter(([name]) => name !== undefined));
}

export function expectStatuses(survey: Survey, when: "written" | "finished"): void {
  const found = Object.entries(transactionsByName(survey)).map(([name, { status }]) => [name, status]);
  const expected = Object.entries(STATUSES).map(([name, both]) => [name, both[when === "written" ? 0 : 1]]);
  expect(Object.fromEntries(found)).toEqual(Object.fromEntries(expected));
}

/** An effect that ran again with a new key would have taken more than its order says. */
export function expectBooksToBalance(orders: Survey["orders"]["list"], ledger: LedgerLine[], gaps = {}): void {
  const paid = orders.filter(({ state }) => state.paid > 0).map(({ id, state }) => [id, state.paid]);
  expect(centsTaken(ledger)).toEqual({ ...Object.fromEntries(paid), ...gaps });
  expect(orders.filter(({ pending }) => pending !== undefined)).toEqual([]);
}

export function expectFinished(survey: Survey, ledger: LedgerLine[]): void {
  expectStatuses(survey, "finished");
  // Its operator said that there was no charge, though there was.
  expectBooksToBalance(survey.orders.list, ledger, { resolvedFailed: 100 });

  const { unitFinished, unitUnfinished, unitVoted } = transactionsByName(survey);
  const endings = [unitFinished, unitUnfinished, unitVoted].map((unit) => ({
    ended: unit?.resources.map(({ ended }) => ended),
    calls: ledger.filter(({ ref }) => ref === unit?.ref).map(({ what }) => what),
  }));
  expect(endings).toEqual([
    { ended: [true], calls: ["resource-finished"] },
    { ended: [true], calls: ["resource-finished"] },
    { ended: [true], calls: ["resource-aborted"] },
  ]);
}

/** Both versions sent this request to the provider, and it could not tell them apart. */
export function expectSentAlike(ledger: LedgerLine[], versions: string[], what: string, id: string): void {
  const lines = ledger.filter((line) => line.what === what && line.id === id);
  expect([...new Set(lines.map(({ version }) => version))], id).toEqual(versions);
  for (const line of lines) expect(line).toEqual({ ...lines[0], version: line.version });
}
