import type { Database } from "better-sqlite3";
import type { Handle } from "./handle.js";

export interface Statement {
  run(...parameters: unknown[]): { changes: number };
  get(...parameters: unknown[]): unknown;
  all(...parameters: unknown[]): unknown[];
}

/** Prepares itself again when the connection has been replaced. */
export class LastingStatement implements Statement {
  readonly #handle: Handle;
  readonly #sql: string;
  #db: Database;
  #prepared: Statement;

  constructor(handle: Handle, sql: string) {
    this.#handle = handle;
    this.#sql = sql;
    this.#db = handle.db;
    this.#prepared = prepare(handle.db, sql);
  }

  run(...parameters: unknown[]): { changes: number } {
    return this.#current().run(...parameters);
  }

  get(...parameters: unknown[]): unknown {
    return this.#current().get(...parameters);
  }

  all(...parameters: unknown[]): unknown[] {
    return this.#current().all(...parameters);
  }

  #current(): Statement {
    const { db } = this.#handle;
    if (db !== this.#db) {
      this.#prepared = prepare(db, this.#sql);
      this.#db = db;
    }
    return this.#prepared;
  }
}

/** Rows come back as arrays, which are much cheaper to build than objects. */
function prepare(db: Database, sql: string): Statement {
  const prepared = db.prepare(sql).safeIntegers(false);
  return prepared.reader ? prepared.raw(true) : prepared;
}
