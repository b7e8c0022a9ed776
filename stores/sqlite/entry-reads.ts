import type { EntryTable, StoredEntry } from "../../src/store/entries.js";
import { firstColumn } from "./rows.js";
import type { Session } from "./session.js";
import { ENTRY_COLUMNS } from "./sql.js";

const FIRST = { dueAt: Number.MIN_SAFE_INTEGER - 1, key: "" };

function toEntry(row: unknown): StoredEntry {
  const [key, tag, dueAt, value] = row as [string, number, number | null, string];
  return { key, tag, dueAt, value };
}

/** Each query names its index, so that no planner's guess turns it into a full scan. */
export function entryReads(session: Session, p: string): Omit<EntryTable, "write"> {
  const byKey = `${p}entries INDEXED BY ${p}entry_keys`;
  const inRange = `${byKey} WHERE key >= ? AND key < ?`;
  const one = session.statement(`SELECT ${ENTRY_COLUMNS} FROM ${byKey} WHERE key = ?`);
  const upward = session.statement(`SELECT ${ENTRY_COLUMNS} FROM ${inRange} ORDER BY key LIMIT ?`);
  const downward = session.statement(`SELECT ${ENTRY_COLUMNS} FROM ${inRange} ORDER BY key DESC LIMIT ?`);
  const count = session.statement(`SELECT count(*) FROM ${inRange}`);
  const due = session.statement(`SELECT ${ENTRY_COLUMNS} FROM ${p}entries INDEXED BY ${p}entry_times
    WHERE (due_at, key) > (?, ?) AND due_at <= ? ORDER BY due_at, key LIMIT ?`);
  return {
    get: (keys) => session.read(() => keys.map((key) => one.get(key)).map((row) => (row ? toEntry(row) : undefined))),
    scan: ({ from, to, descending, limit }) =>
      session.run(() => (descending ? downward : upward).all(from, to, limit).map(toEntry)),
    due: ({ dueBy, after = FIRST, limit }) =>
      session.run(() => due.all(after.dueAt, after.key, dueBy, limit).map(toEntry)),
    count: ({ from, to }) => session.run(() => firstColumn(count.get(from, to)) as number),
  };
}
