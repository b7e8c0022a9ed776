/** Going on with an unfinished copy, whose source may have been written to or pruned in the meantime. */

import { defined } from "../../base/invariant.js";
import type { StoreConnection, StoredRevision } from "../../store/contract.js";
import { batches, PAGE_ROWS } from "./batches.js";
import { entries, revisions, transactions } from "./tables.js";

/** False if the target has a revision that the source never had, which going on would overwrite. */
export async function descendsFrom(source: StoreConnection, target: StoreConnection): Promise<boolean> {
  for await (const rows of batches(target, revisions)) {
    const { missing, prunedThrough } = await missingFrom(source, rows);
    if (missing.some(({ position }) => position > prunedThrough)) return false;
  }
  return true;
}

/** Must come before loading, since the key of a pruned transaction may have been used again. */
export async function dropPrunedTransactions(
  source: StoreConnection,
  target: StoreConnection,
  run: number,
): Promise<void> {
  for await (const rows of batches(target, transactions)) {
    const refs = rows.map(({ ref }) => ref);
    const found = (await source.read({ entities: [], refs, keys: [] })).refs;
    const gone = refs.filter((_, i) => found[i] === undefined);
    if (gone.length > 0) await target.prune(gone, [], run);
  }
}

/** Must come after loading, since a store never prunes an entity's newest revision. */
export async function dropPrunedRevisions(
  source: StoreConnection,
  target: StoreConnection,
  run: number,
): Promise<void> {
  if ((await source.feed(0, 1)).marks.prunedCount === 0) return;
  for await (const rows of batches(target, revisions)) {
    const { missing, prunedThrough } = await missingFrom(source, rows);
    const gone = missing.map(({ position }) => position).filter((position) => position <= prunedThrough);
    if (gone.length > 0) await target.prune([], gone, run);
  }
}

/** Loading replaces the entries that the source still has. This deletes the others. */
export async function dropDeletedEntries(source: StoreConnection, target: StoreConnection, run: number): Promise<void> {
  for await (const rows of batches(target, entries)) {
    const found = (await source.entries?.get(rows.map(({ key }) => key))) ?? [];
    const gone = rows.filter((_, i) => found[i] === undefined);
    if (gone.length === 0) continue;
    // A write of entries cannot name the run. This proves that the rows were read before any engine used the target,
    // and their tags then keep a late delete from touching what a later run or an engine has put.
    await target.load({}, run);
    await target.entries?.write(
      gone.map(({ key, tag }) => ({ tag: run, entries: [{ key, value: null, dueAt: null, when: tag }] })),
    );
  }
}

/** The rows, a stretch of the target's feed, that the source does not have. */
async function missingFrom(source: StoreConnection, rows: StoredRevision[]) {
  const unmatched = new Map(rows.map((row) => [row.position, row]));
  const end = defined(rows.at(-1), "rows to look for").position;
  let prunedThrough = 0;
  // In pages, since what follows a pruned stretch may be far larger than the rows themselves.
  for (let after = defined(rows[0], "rows to look for").position - 1; after < end; ) {
    const page = await source.feed(after, Math.min(rows.length, PAGE_ROWS));
    for (const { position, ref } of page.revisions)
      if (unmatched.get(position)?.ref === ref) unmatched.delete(position);
    prunedThrough = page.marks.prunedThrough;
    after = page.revisions.at(-1)?.position ?? end;
  }
  return { missing: [...unmatched.values()], prunedThrough };
}
