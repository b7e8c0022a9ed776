import { EarnestError, type ReadQuery, type ReadResult, type StoredTransaction } from "../../src/store/contract.js";
import type { DueConnection } from "../../src/store/due.js";
import { Batch } from "./batch.js";
import { Checkpoints } from "./checkpoints.js";
import { compactor } from "./compact.js";
import { entryReads } from "./entry-reads.js";
import { eraseRows } from "./erase.js";
import { RowCache } from "./row-cache.js";
import { findHead, firstColumn, toKeyedEntity, toMarks, toRevision, toTransaction } from "./rows.js";
import { Scans } from "./scans.js";
import type { Session } from "./session.js";
import { prepareStatements, type Statements } from "./sql.js";

export function connect(session: Session, prefix: string): DueConnection {
  const sql = prepareStatements(session, prefix);
  const scans = new Scans(session, sql, prefix);
  const cache = new RowCache();
  const checkpoints = new Checkpoints(session);
  session.onReopen = () => cache.clear();
  // A connection's own writes do not change its data_version, and a borrowed one has other users.
  const validate = (): void => cache.validate(session.borrowed ? undefined : firstColumn(sql.dataVersion.get()));
  const change = <Result>(work: (batch: Batch) => Result, expectedLoading?: number): Promise<Result> =>
    session.write(
      () => {
        if (expectedLoading !== undefined && !sql.acceptsCopy.get(expectedLoading))
          throw new EarnestError(
            "store-invalid",
            "Another run of the copy, or an engine, has taken over the SQLite store.",
          );
        validate();
        const batch = new Batch(sql, cache);
        const result = work(batch);
        batch.flush();
        return result;
      },
      () => cache.clear(),
    );

  return {
    instance: firstColumn<string>(sql.instance.get()) as string,
    hasCounters: true,
    entries: {
      ...entryReads(session, prefix),
      write: (writes) => change((batch) => writes.map(({ tag, entries }) => batch.entries.apply(entries, tag))),
    },
    read: (query) =>
      session.read(() => {
        validate();
        return read(sql, cache, query);
      }),
    write: (writes) =>
      checkpoints.before(writes.length, () => change((batch) => writes.map((write) => batch.apply(write)))),
    entities: (from, limit) => session.run(() => sql.entities.all(from.entity, from.id, limit).map(toKeyedEntity)),
    history: ({ entity, id }, first, last) =>
      session.run(() =>
        sql.history
          .all({ entity, id, first, last })
          .map(toRevision)
          .sort((a, b) => a.revision - b.revision),
      ),
    feed: (after, limit) =>
      session.read(() => ({
        revisions: sql.feed.all(after, limit).map(toRevision),
        last: firstColumn(sql.lastPosition.get()) as number,
        marks: toMarks(sql.marks.get()),
      })),
    transactions: (query) => scans.transactions(query),
    due: (query) => scans.due(query),
    count: (filter) => scans.count(filter),
    prune: (refs, positions, expectedLoading) =>
      change(() => {
        prune(sql, refs, positions);
        for (const ref of refs) cache.tags.delete(ref);
      }, expectedLoading),
    load: (rows, expectedLoading) =>
      change((batch) => {
        batch.load(rows);
        const { marks } = rows;
        if (marks) sql.setMarks.run(marks.id, marks.prunedThrough, marks.prunedCount, marks.loading);
        cache.clear();
      }, expectedLoading),
    erase: (rows) =>
      session.write(() => {
        cache.clear();
        return eraseRows(session, prefix, rows);
      }),
    compact: compactor(session),
    close: async () => session.close(),
  };
}

function read(sql: Statements, cache: RowCache, query: ReadQuery): ReadResult {
  const transaction = (row: unknown): StoredTransaction | undefined => (row ? toTransaction(row, sql) : undefined);
  return {
    now: Date.now(),
    entities: query.entities.map((key) => {
      const { revision, tag, holder, state, version } = findHead(sql, cache, key);
      return tag === 0 ? undefined : { revision, tag, holder, state, version };
    }),
    refs: query.refs.map((ref) => transaction(sql.transaction.get(ref))),
    keys: query.keys.map((key) => transaction(sql.transactionByKey.get(key))),
  };
}

function prune(sql: Statements, refs: readonly string[], positions: readonly number[]): void {
  for (const ref of refs) {
    sql.deleteTransaction.run(ref);
    sql.deleteParts.run(ref);
  }
  const deleted = positions.filter((position) => sql.deleteRevision.run(position).changes === 1);
  if (deleted.length > 0)
    sql.markPruned.run(
      deleted.reduce((a, b) => Math.max(a, b)),
      deleted.length,
    );
}
