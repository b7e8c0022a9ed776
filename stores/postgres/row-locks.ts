/** Names the rows that a batch reads or writes, so that it waits only for batches that share one. */

import type { Write } from "../../src/store/contract.js";
import type { EntriesWrite } from "../../src/store/entries.js";

/** A seed for each kind of name. */
const [REF, KEY, ENTITY, ENTRY] = [0x811c9dc5, 0x2f693b49, 0x5bd1e995, 0x27d4eb2f];

/** FNV-1a over UTF-16 code units. It is part of the format: all processes must give a row the same number. */
function hash(seed: number, text: string): number {
  let value = seed;
  for (let i = 0; i < text.length; i++) value = Math.imul(value ^ text.charCodeAt(i), 0x01000193);
  return Math.imul(value, 0x01000193);
}

/**
 * The numbers of the locks to take, in rising order, which rules out deadlock. A row that does not exist has one too.
 * Two rows rarely share a number, and then their batches merely take turns.
 */
export function rowLocks(writes: readonly (Write | EntriesWrite)[]): Int32Array {
  const locks: number[] = [];
  for (const write of writes) {
    for (const { key, unlessKeyUsed } of write.entries ?? []) {
      locks.push(hash(ENTRY, key));
      if (unlessKeyUsed !== undefined) locks.push(hash(KEY, unlessKeyUsed));
    }
    if (!("ref" in write)) continue;
    locks.push(hash(REF, write.ref));
    if (write.key !== null && write.expectedTag === 0) locks.push(hash(KEY, write.key));
    for (const { entity, id } of write.heads) locks.push(hash(hash(ENTITY, entity), id));
    for (const { entity, id } of write.counters ?? []) locks.push(hash(hash(ENTITY, entity), id));
  }
  return new Int32Array(locks).sort().filter((lock, i, sorted) => i === 0 || lock !== sorted[i - 1]);
}
