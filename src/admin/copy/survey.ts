import { createHash } from "node:crypto";
import { STATUSES } from "../../protocol/events.js";
import type { StoreConnection } from "../../store/contract.js";
import { batches } from "./batches.js";
import { type AnyTable, EVERY_ENTRY, TABLES } from "./tables.js";
import type { CopyOptions, CopyProgress, CopyReport } from "./types.js";

/** A row that waits for an event has a status of its own, which users see as `committing`. */
const ROW_STATUSES = [...STATUSES, "waiting"];

export type Visitor = <Row>(table: AnyTable<Row>, rows: Row[]) => Promise<unknown>;

/** What one pass over a store saw. */
export interface Survey {
  readonly counts: CopyReport;
  readonly digests: Record<keyof CopyReport, string>;
}

/** Reads every row, shows it to `visit`, and reports progress. */
export async function survey(
  connection: StoreConnection,
  phase: CopyProgress["phase"],
  onProgress: CopyOptions["onProgress"],
  visit?: Visitor,
): Promise<Survey> {
  const counts: { -readonly [Name in keyof CopyReport]: CopyReport[Name] } = {
    entities: 0,
    revisions: 0,
    transactions: 0,
  };
  const digests = { entities: "", revisions: "", transactions: "", entries: "" };
  await onProgress?.({ phase, ...counts });
  for (const table of TABLES) {
    digests[table.name] = await digest(connection, table, async (rows) => {
      await visit?.(table, rows);
      counts[table.name] = (counts[table.name] ?? 0) + rows.length;
      await onProgress?.({ phase, ...counts });
    });
  }
  return { counts, digests };
}

/** A hash of every field of every row. */
export async function digest<Row>(
  connection: StoreConnection,
  table: AnyTable<Row>,
  visit?: (rows: Row[]) => Promise<void>,
): Promise<string> {
  const hash = createHash("sha256");
  for await (const rows of batches(connection, table)) {
    for (const row of rows) hash.update(JSON.stringify(table.fields(row)));
    await visit?.(rows);
  }
  return hash.digest("hex");
}

/** The first kind of row in which two surveys differ. */
export function difference(a: Survey, b: Survey): keyof CopyReport | undefined {
  return TABLES.find(({ name }) => a.digests[name] !== b.digests[name])?.name;
}

/**
 * A quick summary that changes when a transaction begins, changes status or is pruned, when a revision does, and with
 * the number of entries.
 */
export async function pulse(connection: StoreConnection): Promise<string> {
  const counts = await Promise.all(ROW_STATUSES.map((status) => connection.count({ status })));
  const [newest] = await connection.transactions({ descending: true, limit: 1 });
  const { last, marks } = await connection.feed(0, 1);
  const entryCount = await connection.entries?.count(EVERY_ENTRY);
  return JSON.stringify([counts, entryCount, newest?.ref, newest?.tag, last, marks.prunedCount]);
}
