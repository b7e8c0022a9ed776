import { createRequire } from "node:module";
import { Worker } from "node:worker_threads";
import type { Database } from "./drivers/database.js";
import { NodeDatabase } from "./drivers/node.js";

const [STARTING, OPEN, CLOSED] = [0, 1, 2];
/** Only for a thread that dies without a word, as when it runs out of memory. */
const CLOSE_TIMEOUT_MS = 60_000;

/** Source text and not a file, so that it is there after bundling. A message is SQL to run, or `null` to close. */
const PROGRAM = `
  const builtIn = process.getBuiltinModule;
  const { parentPort, workerData: { driver, path, synchronous, state, writtenAt } } = builtIn("node:worker_threads");
  const loaded = builtIn("node:module").createRequire(process.execPath)(driver);
  if (Atomics.compareExchange(state, 0, ${STARTING}, ${OPEN}) !== ${STARTING}) process.exit();
  let db;
  process.on("exit", () => {
    try {
      db?.close();
    } finally {
      Atomics.store(state, 0, ${CLOSED});
      Atomics.notify(state, 0);
    }
  });
  db = loaded.DatabaseSync
    ? new loaded.DatabaseSync(new URL(builtIn("node:url").pathToFileURL(path) + "?mode=rw").href)
    : new loaded(path, { fileMustExist: true });
  db.exec("PRAGMA busy_timeout = 1000; PRAGMA fullfsync = " + (synchronous === "full"));
  db.exec("PRAGMA synchronous = " + synchronous + "; PRAGMA busy_timeout = 3");
  const modifiedAt = () => builtIn("node:fs").statSync(path, { bigint: true, throwIfNoEntry: false })?.mtimeNs ?? 0n;
  parentPort.on("message", (sql) => {
    if (sql === null) return parentPort.close();
    try {
      const row = sql.startsWith("PRAGMA") ? Object.values(db.prepare(sql).get()) : void db.exec(sql);
      Atomics.store(writtenAt, 0, modifiedAt());
      parentPort.postMessage({ row });
    } catch ({ message, code, errcode }) {
      parentPort.postMessage({ error: { message, code, errcode } });
    }
  });
  parentPort.postMessage({});`;

interface Reply {
  readonly row?: unknown[];
  readonly error?: { readonly message: string; readonly cause?: unknown };
}

interface ThreadData {
  readonly driver: string;
  readonly path: string;
  readonly synchronous: string;
  readonly writtenAt: BigInt64Array;
}

/** A second connection to a database, in a thread of its own, for statements that would block the event loop for long. */
export class SideConnection {
  /** Whether the thread could open the database. */
  readonly opened: Promise<boolean>;
  readonly #state = new Int32Array(new SharedArrayBuffer(4));
  readonly #worker: Worker;
  /** Replies come in the order of the statements. */
  readonly #waiting: ((reply: Reply) => void)[] = [];
  /** The reply to every statement, once the thread is ending. */
  #end: Reply | undefined;

  constructor(data: ThreadData) {
    this.#worker = new Worker(PROGRAM, { eval: true, execArgv: [], workerData: { ...data, state: this.#state } });
    const ended = (cause: unknown): void => {
      this.#end ??= { error: { message: "Its thread ended early", cause } };
      for (const answer of this.#waiting.splice(0)) answer(this.#end);
    };
    this.#worker.on("error", ended).on("exit", ended);
    this.#worker.on("message", (reply: Reply) => {
      this.#waiting.shift()?.(reply);
      // Only a statement that is under way keeps the process alive.
      if (this.#waiting.length === 0) this.#worker.unref();
    });
    this.opened = this.#reply().then(({ error }) => error === undefined);
  }

  get isOpen(): boolean {
    return this.#end === undefined;
  }

  /** Answers with the first row of a pragma. */
  async run(sql: string): Promise<unknown> {
    if (this.isOpen) this.#worker.postMessage(sql);
    const { row, error } = this.#end ?? (await this.#reply());
    if (error) throw Object.assign(new Error(error.message), error);
    return row;
  }

  /** Blocks until the statement under way has ended, and the connection has closed. */
  close(): void {
    if (!this.isOpen) return;
    this.#end = { error: { message: "It was closed or opened again meanwhile" } };
    this.#worker.postMessage(null);
    Atomics.compareExchange(this.#state, 0, STARTING, CLOSED);
    Atomics.wait(this.#state, 0, OPEN, CLOSE_TIMEOUT_MS);
  }

  #reply(): Promise<Reply> {
    this.#worker.ref();
    return new Promise((resolve) => this.#waiting.push(resolve));
  }
}

/**
 * The side connections of one main connection. They must close before it does: the last connection to close copies its log
 * into the database and deletes the log at the path, which is safe only after the checks that the main one makes.
 */
export class SideConnections {
  readonly #writtenAt = new BigInt64Array(new SharedArrayBuffer(8));
  #all: SideConnection[] = [];

  /** The database's time of modification, in ns, when the last of their statements ended. */
  get writtenAt(): bigint {
    return Atomics.load(this.#writtenAt, 0);
  }

  /** `undefined` if this runtime cannot start one. The main connection then does the work, and meets any fault itself. */
  async open(db: Database, path: string, synchronous: string): Promise<SideConnection | undefined> {
    const driver = driverOf(db);
    if (driver === undefined) return undefined;
    try {
      const side = new SideConnection({ driver, path, synchronous, writtenAt: this.#writtenAt });
      this.#all = [...this.#all.filter(({ isOpen }) => isOpen), side];
      return (await side.opened) && side.isOpen ? side : undefined;
    } catch {
      return undefined;
    }
  }

  close(): void {
    for (const side of this.#all.splice(0)) side.close();
  }
}

/** What the thread must load to get the very same SQLite, since two copies in one process cannot see each other's locks. */
function driverOf(db: Database): string | undefined {
  if (process.versions.bun || process.versions.deno) return undefined;
  if (db instanceof NodeDatabase) return "node:sqlite";
  const modules = Object.values(createRequire(process.execPath).cache ?? {});
  return modules.find((loaded) => loaded?.exports === db.native.constructor)?.filename;
}
