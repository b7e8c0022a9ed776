import { Semaphore } from "../../src/base/semaphore.js";
import { EarnestError } from "../../src/store/contract.js";
import { labelled } from "./activity.js";
import { Deadline } from "./deadline.js";
import {
  AS_TEXT,
  bytesReceived,
  type Client,
  createPool,
  type OwnPool,
  type PostgresPool,
  type Row,
  sizeOf,
} from "./driver.js";
import { explain } from "./errors.js";
import type { Settings } from "./options.js";
import { WatchedPool } from "./watched-pool.js";

const WARNING = "01000";

function ignore(): void {}

/**
 * Runs statements on a pool. Each is a transaction of its own and one round trip, and leaves nothing on its connection.
 * So a pooler may stand between, and a process that stalls holds no lock.
 */
export class Session {
  readonly #pool: PostgresPool;
  readonly #clients: WatchedPool;
  readonly #settings: Settings;
  readonly #scans: Semaphore;
  #closing: Promise<void> | undefined;
  #running = 0;
  #onIdle = ignore;

  private constructor(pool: PostgresPool, settings: Settings) {
    this.#pool = pool;
    this.#clients = WatchedPool.of(pool);
    this.#settings = settings;
    this.#scans = new Semaphore(Math.max(1, (pool.options?.max ?? settings.poolSize) - 2));
  }

  static async open(settings: Settings): Promise<Session> {
    const { source, poolSize, timeoutMs } = settings;
    const pool = typeof source === "string" ? await createPool(source, poolSize, timeoutMs) : source;
    return new Session(pool, settings);
  }

  read(text: string, values: unknown[] = []): Promise<Row[]> {
    return this.#run(text, values, "read");
  }

  /** A read that may be slow, or one of many. Scans leave two connections free, so that leases are still renewed. */
  scan(text: string, values: unknown[]): Promise<Row[]> {
    return this.#run(text, values, "scan");
  }

  write(text: string, values: unknown[] = []): Promise<Row[]> {
    return this.#run(text, values, "write");
  }

  /** Lets the statements under way finish. */
  close(): Promise<void> {
    this.#closing ??= new Promise<void>((resolve) => {
      this.#onIdle = resolve;
      if (this.#running === 0) resolve();
    }).then(() => (typeof this.#settings.source === "string" ? (this.#pool as OwnPool).end() : undefined));
    return this.#closing;
  }

  async #run(text: string, values: unknown[], kind: "read" | "scan" | "write"): Promise<Row[]> {
    const { name, timeoutMs } = this.#settings;
    if (this.#closing) throw new EarnestError("closed", `This connection to ${name} is closed. Open another.`);
    this.#running++;
    const deadline = new Deadline(timeoutMs);
    const ask = () => this.#ask(text, values, deadline, kind === "write");
    try {
      return await (kind === "scan" ? this.#inScanTurn(deadline, ask) : ask());
    } catch (error) {
      throw explain(error, name);
    } finally {
      deadline.cancel();
      if (--this.#running === 0) this.#onIdle();
    }
  }

  async #inScanTurn(deadline: Deadline, scan: () => Promise<Row[]>): Promise<Row[]> {
    if (!this.#scans.tryAcquire()) {
      await this.#scans.acquire((giveUp) => {
        deadline.onPassed = giveUp;
      });
    }
    try {
      return await scan();
    } finally {
      this.#scans.release();
    }
  }

  /** A read gets a second try if its connection breaks, since one may have died unnoticed while it was idle. */
  async #ask(text: string, values: unknown[], deadline: Deadline, isWrite: boolean): Promise<Row[]> {
    for (let mayRetry = !isWrite; ; mayRetry = false) {
      const client = await connect(this.#clients, deadline);
      try {
        return await send(this.#clients, client, text, values, deadline);
      } catch (error) {
        if (!mayRetry || deadline.passed || explain(error, "").code !== "store-unavailable") throw error;
      }
    }
  }
}

function connect(pool: WatchedPool, deadline: Deadline): Promise<Client> {
  return new Promise((resolve, reject) => {
    deadline.onPassed = reject;
    pool.connect<Client>().then((client) => (deadline.passed ? pool.release(client) : resolve(client)), reject);
  });
}

/** A client that fails in any way is discarded: its state is unknown, and its server may no longer be the primary. */
function send(pool: WatchedPool, client: Client, sql: string, values: unknown[], deadline: Deadline): Promise<Row[]> {
  return new Promise((resolve, reject) => {
    let warning: Error | undefined;
    let finished = false;
    // When the wait for a synchronous standby is cancelled, the server reports success and only warns.
    const onNotice = (notice: Error & { code?: string; file?: string }): void => {
      if (notice.code === WARNING && notice.file === "syncrep.c") warning = notice;
    };
    const finish = (error: Error | null | undefined, rows: Row[] = []): void => {
      if (finished) return;
      finished = true;
      client.off("notice", onNotice);
      stopWatching();
      if (error) {
        pool.discard(client);
        reject(error);
      } else {
        pool.release(client);
        resolve(rows);
      }
    };
    const { label, text } = labelled(sql);
    const stopWatching = pool.watch(client, { text, values, foundBy: label }, finish);
    const receivedBefore = bytesReceived(client) ?? 0;
    const bytesMoved = (): number => sizeOf(values) + (bytesReceived(client) ?? 0) - receivedBefore;
    deadline.bytesMoved = bytesMoved;
    deadline.onPassed = finish;
    client.on("notice", onNotice);
    client.query({ text, values, rowMode: "array", types: AS_TEXT }, (error, result) =>
      finish(error ?? warning, result?.rows),
    );
  });
}
