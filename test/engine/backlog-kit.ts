/** Builds backlogs, and counts the work that they cause. */

import { type Engine, type Store, unwrap } from "earnest-store";
import type { StoreConnection } from "earnest-store/store";
import { onTestFinished } from "vitest";
import { type DueQuery, listsDue } from "../../src/store/due.js";
import { journalLength, stateLength } from "../../src/store/page-size.js";
import { Account } from "../support/shop.js";

export interface Meter {
  /** Entries of the index of due times that the store has returned. */
  entries: number;
  /** Whole rows of any kind that it has returned. */
  rows: number;
  /** The most rows, and the most text, that it has returned in one turn of the event loop. */
  mostRowsInATurn: number;
  mostTextInATurn: number;
  /** The most revisions that it was told to drop in one call. */
  mostPrunedAtOnce: number;
}

/** A number that grows with every turn of the event loop, until the test ends. */
export function countTurns(): () => number {
  let turns = 0;
  const tick = (): void => {
    turns++;
    next = setImmediate(tick);
  };
  let next = setImmediate(tick);
  onTestFinished(() => clearImmediate(next));
  return () => turns;
}

/** How many of the events, each given as the turn in which it happened, share the busiest turn. */
export function busiestTurn(turns: readonly number[]): number {
  const counts = new Map<number, number>();
  for (const turn of turns) counts.set(turn, (counts.get(turn) ?? 0) + 1);
  return Math.max(...counts.values());
}

/** The same store, with a meter on what it returns. With `contractOnly` it offers nothing beyond the public contract. */
export function metered(inner: Store, { contractOnly = false } = {}): { store: Store; take(): Meter } {
  const zero: Meter = { entries: 0, rows: 0, mostRowsInATurn: 0, mostTextInATurn: 0, mostPrunedAtOnce: 0 };
  const turnNow = countTurns();
  let meter = { ...zero };
  let current = { turn: -1, rows: 0, text: 0 };
  const note = <Row>(rows: Row, lengths: readonly number[]): Row => {
    if (current.turn !== turnNow()) current = { turn: turnNow(), rows: 0, text: 0 };
    current.rows += lengths.length;
    current.text += lengths.reduce((a, b) => a + b, 0);
    meter.rows += lengths.length;
    meter.mostRowsInATurn = Math.max(meter.mostRowsInATurn, current.rows);
    meter.mostTextInATurn = Math.max(meter.mostTextInATurn, current.text);
    return rows;
  };

  const wrap = (real: StoreConnection): StoreConnection => {
    const due = async (query: DueQuery) => {
      const entries = listsDue(real) ? await real.due(query) : [];
      meter.entries += entries.length;
      return entries;
    };
    return {
      ...real,
      ...{ due: contractOnly ? undefined : due },
      read: (query) =>
        real.read(query).then((got) => note(got, [...got.entities.map(stateLength), ...got.refs.map(journalLength)])),
      entities: (from, limit) => real.entities(from, limit).then((got) => note(got, got.map(stateLength))),
      history: (key, first, last) => real.history(key, first, last).then((got) => note(got, got.map(stateLength))),
      feed: (after, limit) => real.feed(after, limit).then((got) => note(got, got.revisions.map(stateLength))),
      transactions: (query) => real.transactions(query).then((got) => note(got, got.map(journalLength))),
      prune(refs, positions) {
        meter.mostPrunedAtOnce = Math.max(meter.mostPrunedAtOnce, positions.length);
        return real.prune(refs, positions);
      },
    };
  };
  return {
    store: { name: inner.name, open: async (options) => wrap(await inner.open(options)) },
    take() {
      const taken = meter;
      meter = { ...zero };
      return taken;
    },
  };
}

/** Creates accounts with a balance of 100, and returns their ids in order. */
export async function createAccounts(engine: Engine, count: number, prefix = "n"): Promise<string[]> {
  const ids = Array.from({ length: count }, (_, i) => `${prefix}${String(i).padStart(6, "0")}`);
  await Promise.all(ids.map(async (id) => unwrap(await engine.create(Account, id, { balance: 100 }))));
  return ids;
}
