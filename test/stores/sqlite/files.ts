import Sqlite, { type Database, type Options } from "better-sqlite3";
import { onTestFinished } from "vitest";
import { scratchPath } from "../../support/scratch.js";

/** A connection of the kind that another program has, closed when the current test ends. */
export function database(path = scratchPath("store.db"), options?: Options): Database {
  const db = new Sqlite(path, options);
  onTestFinished(() => void db.close());
  return db;
}

/** Runs SQL on a file, and closes it again. */
export function execute(path: string, sql: string): void {
  new Sqlite(path).exec(sql).close();
}
