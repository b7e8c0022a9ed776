import { setTimeout as sleep } from "node:timers/promises";
import { EarnestError, messageOf } from "../../src/store/contract.js";
import type { Database, Statement } from "./drivers/database.js";
import { explain, isBusy, isIterating, Obstacle } from "./errors.js";
import type { Handle } from "./handle.js";
import type { Settings } from "./options.js";
import { isBeingRewritten } from "./rewrite-notice.js";
import { LastingStatement } from "./statement.js";

export type { Statement };

/** The value of `PRAGMA synchronous` that syncs every commit. */
const FULL = 2;
/** Most waits for a lock are shorter, and need not look for a rewrite. */
const LONG_WAIT_MS = 100;

function culprit(cause: unknown): string {
  if (isBusy(cause)) return "another connection";
  return `${cause ? "an unfinished iterate()" : "a transaction left open"} on the Database given to sqliteStore`;
}

/**
 * Runs synchronous work on a database, waiting for locks on timers, since SQLite's own busy handler would block the
 * event loop. No transaction or statement stays open across an `await`.
 */
export class Session {
  /** Whether the database is the caller's own. */
  readonly borrowed: boolean;
  /** Called when the connection has been replaced, after which nothing remembered of the old one holds. */
  onReopen: (() => void) | undefined;
  readonly #handle: Handle;
  readonly #settings: Settings;
  readonly #statements = new Map<string, Statement>();
  #closed = false;
  /** How many calls of `whileHoldingLock` are under way. */
  #ownLocks = 0;
  #db: Database;

  constructor(handle: Handle, settings: Settings) {
    this.#handle = handle;
    this.#db = handle.db;
    this.#settings = settings;
    this.borrowed = handle.borrowed;
  }

  /** The connection as it is now. Use it only within `run`. */
  get database(): Database {
    return this.#db;
  }

  get settings(): Settings {
    return this.#settings;
  }

  get path(): string | undefined {
    return this.#handle.path;
  }

  /** For work that locks the file through another connection. Calls here wait for it, however long it takes. */
  async whileHoldingLock(work: () => Promise<unknown>): Promise<void> {
    this.#ownLocks++;
    await work().finally(() => this.#ownLocks--);
  }

  /** A prepared statement, whose rows are arrays. */
  statement(sql: string): Statement {
    let statement = this.#statements.get(sql);
    if (statement === undefined) {
      statement = new LastingStatement(this.#handle, sql);
      this.#statements.set(sql, statement);
    }
    return statement;
  }

  /** Runs `work` on one snapshot. */
  read<Result>(work: () => Result): Promise<Result> {
    return this.run(() => this.#transaction("BEGIN", work));
  }

  /** Takes the write lock first: a read transaction that upgrades can fail however long it waits. */
  write<Result>(work: () => Result, onRollback?: () => void): Promise<Result> {
    if (!this.borrowed) return this.run(() => this.#commit("BEGIN IMMEDIATE", work, onRollback));
    // IMMEDIATE would lock the owner's attached databases too. A write that matches no row locks only ours.
    const lockThenWork = (): Result => {
      this.statement(`DELETE FROM ${this.#settings.prefix}store WHERE 0`).run();
      return work();
    };
    return this.run(() => this.#withFullSync(() => this.#commit("BEGIN", lockThenWork, onRollback)));
  }

  /** Like `write`, for when the tables may not exist yet. */
  migrate(work: () => void): Promise<void> {
    // A borrowed database takes the lock at its first write. If that comes too late, all of `work` is run again.
    return this.run(() => this.#commit(this.borrowed ? "BEGIN" : "BEGIN IMMEDIATE", work));
  }

  async run<Result>(work: () => Result): Promise<Result> {
    const { name, busyTimeoutMs } = this.#settings;
    let started: number | undefined;
    for (;;) {
      if (this.#closed) throw new EarnestError("closed", `This connection to ${name} is closed. Open another.`);
      let cause: unknown;
      try {
        if (!this.borrowed) return this.#checked(work);
        // Work done inside the owner's open transaction would be acknowledged, and then might be rolled back.
        if (!this.#db.inTransaction) return this.#withoutBusyHandler(() => this.#checked(work));
      } catch (error) {
        if (!isBusy(error) && !isIterating(error) && !(error instanceof Obstacle)) throw explain(error, name);
        cause = error;
      }
      started ??= performance.now();
      const isRewrite = isBusy(cause) && this.#isRewrite(performance.now() - started);
      if (isRewrite) started = performance.now();
      const waitedMs = performance.now() - started;
      if (waitedMs >= busyTimeoutMs && !isRewrite) {
        if (cause instanceof Obstacle) throw new EarnestError("store-busy", `${name} ${cause.message}`);
        const message = `${name} has been locked by ${culprit(cause)} for ${busyTimeoutMs} ms. End that transaction and try again.`;
        throw new EarnestError("store-busy", message, { cause });
      }
      // Busy writers leave only short gaps, so poll often until it looks like one long lock.
      await sleep(waitedMs < 1_000 && !(cause instanceof Obstacle) ? 1 : 10);
    }
  }

  close(): void {
    if (!this.#closed) this.#handle.close();
    this.#closed = true;
  }

  /** Whether the lock is an erasure's, here or in another connection. That ends by itself, so it is waited out. */
  #isRewrite(waitedMs: number): boolean {
    if (this.#ownLocks > 0) return true;
    const { path } = this;
    const isLong = waitedMs >= Math.min(LONG_WAIT_MS, this.#settings.busyTimeoutMs);
    return isLong && path !== undefined && isBeingRewritten(path);
  }

  #checked<Result>(work: () => Result): Result {
    this.#handle.prepare();
    if (this.borrowed) this.#db.checkIdle();
    if (this.#db !== this.#handle.db) {
      this.#db = this.#handle.db;
      this.onReopen?.();
    }
    return work();
  }

  /** The owner may have lowered `synchronous` since the store was opened. */
  #withFullSync<Result>(work: () => Result): Result {
    const owners = Number(this.#db.pragma("main.synchronous"));
    if (owners >= FULL || this.#settings.synchronous !== "full") return work();
    this.#db.pragma(`main.synchronous = ${FULL}`);
    try {
      return work();
    } finally {
      this.#db.pragma(`main.synchronous = ${owners}`);
    }
  }

  #withoutBusyHandler<Result>(work: () => Result): Result {
    const ownersTimeout = this.#db.pragma("busy_timeout");
    this.#db.pragma("busy_timeout = 0");
    try {
      return work();
    } finally {
      this.#db.pragma(`busy_timeout = ${ownersTimeout}`);
    }
  }

  #commit<Result>(begin: string, work: () => Result, onRollback?: () => void): Result {
    const result = this.#transaction(begin, work, onRollback);
    this.#handle.confirm();
    return result;
  }

  #transaction<Result>(begin: string, work: () => Result, onRollback?: () => void): Result {
    this.statement(begin).run();
    try {
      const result = work();
      this.statement("COMMIT").run();
      return result;
    } catch (error) {
      onRollback?.();
      try {
        if (this.#db.inTransaction) this.statement("ROLLBACK").run();
      } catch (rollbackError) {
        throw new AggregateError([error, rollbackError], `${messageOf(error)}, and the rollback failed too`);
      }
      throw error;
    }
  }
}
