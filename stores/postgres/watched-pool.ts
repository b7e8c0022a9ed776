import { readSessions, type ServerSession, type ServerTransaction, terminate } from "./activity.js";
import { bytesReceived, destroySocket, type PooledClient, type PostgresPool, sizeOf } from "./driver.js";
import { SilentConnection, watchForSilence } from "./silence.js";

/** A statement under way, and how to find it on the server: by its label, or by the transaction that it is part of. */
export interface SentStatement {
  readonly text: string;
  readonly values: readonly unknown[] | undefined;
  readonly foundBy: string | ServerTransaction;
}

interface ConnectEvents {
  on(event: "connect", listener: (client: object) => void): unknown;
}

const watchedPools = new WeakMap<PostgresPool, WatchedPool>();

function ignore(): void {}

/** Lends a pool's connections, and finds those that have died without closing. */
export class WatchedPool {
  readonly #pool: PostgresPool;
  /** For each connection, how many losses there had been when it was last known to work. */
  readonly #workedAfter = new WeakMap<object, number>();
  #losses = 0;
  #sessions: Promise<ServerSession[] | undefined> | undefined;

  private constructor(pool: PostgresPool) {
    this.#pool = pool;
    // A pool reports the loss of an idle connection, which it replaces by itself. Unheard, that ends the process.
    pool.on("error", ignore);
    (pool as unknown as ConnectEvents).on("connect", (client) => this.#workedAfter.set(client, this.#losses));
  }

  /** One for each pool, however many stores share it. */
  static of(pool: PostgresPool): WatchedPool {
    const watched = watchedPools.get(pool) ?? new WatchedPool(pool);
    watchedPools.set(pool, watched);
    return watched;
  }

  /** Connections tend to die together, so after a loss those that sat idle through it are replaced without a try. */
  async connect<Client extends PooledClient>(): Promise<Client> {
    for (let older = this.#pool.totalCount; ; older--) {
      const client = (await this.#pool.connect()) as Client;
      // Unheard, the `error` event of a dropped connection would end the process.
      client.on("error", this.#noteLoss);
      if (older <= 0 || (this.#workedAfter.get(client) ?? 0) === this.#losses) return client;
      this.discard(client);
    }
  }

  release(client: PooledClient): void {
    this.#workedAfter.set(client, this.#losses);
    client.off("error", this.#noteLoss);
    client.release();
  }

  discard(client: PooledClient): void {
    client.on("error", ignore);
    client.off("error", this.#noteLoss);
    client.release(true);
    // The driver would wait for the server to close its side, which on a dead connection never happens.
    destroySocket(client);
  }

  /** Calls `onDead` if the connection turns out to be dead. Call the result when the statement is answered. */
  watch(client: PooledClient, { text, values, foundBy }: SentStatement, onDead: (error: Error) => void): () => void {
    return watchForSilence({
      bytesSent: () => sizeOf([text, values]),
      bytesReceived: () => bytesReceived(client),
      sessions: () => this.#readSessions(),
      runsIn: ({ label, pid }) => (typeof foundBy === "string" ? label === foundBy : pid === foundBy.pid),
      onDead: (session) => {
        this.#noteLoss();
        const abandoned = typeof foundBy === "string" ? session : foundBy;
        if (abandoned) void this.terminate(abandoned);
        onDead(new SilentConnection());
      },
    });
  }

  /** Ends a transaction on the server, which may never hear that its connection was closed. It never rejects. */
  terminate(transaction: ServerTransaction): Promise<void> {
    return terminate(this.#pool, transaction);
  }

  readonly #noteLoss = (): void => {
    this.#losses++;
  };

  /** Statements that are slow together share one question. */
  #readSessions(): Promise<ServerSession[] | undefined> {
    this.#sessions ??= readSessions(this.#pool).finally(() => {
      this.#sessions = undefined;
    });
    return this.#sessions;
  }
}
