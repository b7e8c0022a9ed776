/** Many callers may wait for one large transaction. A copy of it for each would exhaust the heap. */

import type { ReadQuery, ReadResult } from "../../src/store/contract.js";
import { nameOf } from "./batch.js";

interface Distinct<Item> {
  readonly items: Item[];
  /** Turns answers for `items` into answers for the original list. */
  spread<Answer>(answers: readonly Answer[]): Answer[];
}

function distinct<Item>(all: readonly Item[], name: (item: Item) => string): Distinct<Item> {
  const items: Item[] = [];
  const indexes = new Map<string, number>();
  const places = all.map((item) => {
    const itemName = name(item);
    const index = indexes.get(itemName) ?? items.push(item) - 1;
    indexes.set(itemName, index);
    return index;
  });
  return { items, spread: <Answer>(answers: readonly Answer[]) => places.map((place) => answers[place] as Answer) };
}

/** Asks for each row once, however often the query names it. */
export async function readDistinct(
  query: ReadQuery,
  read: (query: ReadQuery) => Promise<ReadResult>,
): Promise<ReadResult> {
  const entities = distinct(query.entities, nameOf);
  const refs = distinct(query.refs, String);
  const keys = distinct(query.keys, String);
  const found = await read({ entities: entities.items, refs: refs.items, keys: keys.items });
  return {
    now: found.now,
    entities: entities.spread(found.entities),
    refs: refs.spread(found.refs),
    keys: keys.spread(found.keys),
  };
}
