import { once } from "node:events";
import { createRequire } from "node:module";
import { Worker } from "node:worker_threads";
import type { Database } from "./drivers/database.js";
import { NodeDatabase } from "./drivers/node.js";
import type { Settings } from "./options.js";

/**
 * Source text and not a file, so that it is there after bundling. A message is SQL to run, or `null` to close. It must exit
 * by itself, since a module that NODE_OPTIONS preloads runs here too, and may keep a timer or a socket.
 */
const PROGRAM = `
  const { parentPort, workerData: { driver, path, synchronous } } = process.getBuiltinModule("node:worker_threads");
  const loaded = process.getBuiltinModule("node:module").createRequire(process.execPath)(driver);
  const db = loaded.DatabaseSync
    ? new loaded.DatabaseSync(new URL(process.getBuiltinModule("node:url").pathToFileURL(path) + "?mode=rw").href)
    : new loaded(path, { fileMustExist: true });
  db.exec("PRAGMA busy_timeout = 1000; PRAGMA fullfsync = " + (synchronous === "full"));
  db.exec("PRAGMA synchronous = " + synchronous + "; PRAGMA busy_timeout = 3");
  parentPort.on("message", (sql) => {
    if (sql === null) return db.close(), process.exit();
    try {
      parentPort.postMessage({ row: sql.startsWith("PRAGMA") ? Object.values(db.prepare(sql).get()) : void db.exec(sql) });
    } catch ({ message, code, errcode }) {
      parentPort.postMessage({ error: { message, code, errcode } });
    }
  });
  parentPort.postMessage({});`;

interface Reply {
  readonly row?: unknown[];
  readonly error?: { readonly message: string };
}

/** A second connection to a database, in a thread of its own, for statements that would block the event loop for long. */
export class SideConnection {
  readonly #worker: Worker;
  /** Resolves with the reason, once the thread has ended. */
  readonly #ended: Promise<unknown>;

  private constructor(worker: Worker) {
    this.#worker = worker;
    this.#ended = new Promise((resolve) => worker.on("error", resolve).on("exit", resolve));
  }

  /** `undefined` if this runtime cannot start one. The path must be absolute, since the working directory can change. */
  static async open(db: Database, path: string, { synchronous }: Settings): Promise<SideConnection | undefined> {
    const driver = driverOf(db);
    if (driver === undefined) return undefined;
    try {
      const workerData = { driver, path, synchronous };
      const side = new SideConnection(new Worker(PROGRAM, { eval: true, execArgv: [], workerData }));
      await side.#reply();
      return side;
    } catch {
      // The main connection does the work instead, and meets any error that is the database's own.
      return undefined;
    }
  }

  /** One statement at a time. Answers with the first row of a pragma. */
  async run(sql: string): Promise<unknown> {
    this.#worker.postMessage(sql);
    const { row, error } = await this.#reply();
    if (error) throw Object.assign(new Error(error.message), error);
    return row;
  }

  async close(): Promise<void> {
    this.#worker.postMessage(null);
    await this.#ended;
  }

  async #reply(): Promise<Reply> {
    const [reply] = await Promise.race([once(this.#worker, "message"), this.#ended.then((cause) => [{ cause }])]);
    if ("cause" in reply) throw new Error("Its thread ended early", reply);
    return reply;
  }
}

/** What the thread must load to get the very same SQLite, since two copies in one process cannot see each other's locks. */
function driverOf(db: Database): string | undefined {
  if (process.versions.bun || process.versions.deno) return undefined;
  if (db instanceof NodeDatabase) return "node:sqlite";
  const modules = Object.values(createRequire(process.execPath).cache ?? {});
  return modules.find((loaded) => loaded?.exports === db.native.constructor)?.filename;
}
