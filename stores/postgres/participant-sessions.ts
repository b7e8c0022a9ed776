import { Semaphore } from "../../src/base/semaphore.js";
import { EarnestError } from "../../src/store/contract.js";
import { labelled, type ServerTransaction } from "./activity.js";
import type { PooledClient, PostgresPool } from "./driver.js";
import { SilentConnection } from "./silence.js";
import { type SentStatement, WatchedPool } from "./watched-pool.js";

/** The part of `pg`'s result that most callers need. */
export interface QueryResult<Row = Record<string, unknown>> {
  readonly rows: Row[];
  readonly rowCount: number | null;
  readonly command: string;
}

interface Client extends PooledClient {
  query(query: object): Promise<QueryResult>;
}

/** A connection on which a unit's transaction has begun. */
interface Begun {
  readonly client: Client;
  readonly transaction: ServerTransaction;
  /** SQL that gives the connection the user and role that it had at the start. */
  readonly restoreRole: string;
}

type Query = (sql: string, values?: readonly unknown[]) => Promise<QueryResult>;

export const LOCK_TIMEOUT = "55P03";
/** A setting that lasts as long as the transaction that a session began, and so shows that it is still that one. */
export const MARKER = "earnest.unit";

/**
 * In a transaction of its own, since after a SELECT the work could no longer choose its isolation level. Transactions
 * that begin in one message have the same start time.
 */
const DESCRIBE_SESSION = `BEGIN;
  SELECT pg_backend_pid()::text AS pid, extract(epoch FROM now())::text AS started_at,
    format('SET SESSION AUTHORIZATION %I; SET ROLE %I', session_user, current_setting('role')) AS restore_role;
  ROLLBACK`;

function ignore(): void {}

/** One unit of work's database transaction. Its queries run in the order in which they were made. */
export class UnitSession {
  savepoints = 0;
  /** The error that spoilt the transaction, if any. */
  failure: unknown;
  /** From its vote on, the transaction may outlive the connection. */
  isVoting = false;
  readonly #pool: WatchedPool;
  readonly #begun: Promise<Begun>;
  #queue: Promise<unknown>;
  #unanswered = 0;
  #isDiscarded = false;
  #silence: SilentConnection | undefined;

  constructor(pool: WatchedPool, begun: Promise<Begun>) {
    this.#pool = pool;
    this.#begun = begun;
    this.#queue = begun.catch(ignore);
  }

  get isBusy(): boolean {
    return this.#unanswered > 0;
  }

  /** @param allowed The query runs only if this resolves. */
  query(sql: string, values?: readonly unknown[], allowed?: Promise<void>): Promise<QueryResult> {
    // The extended protocol takes one statement at a time, so no COMMIT can hide behind another.
    return this.#enqueue(sql, values, "extended", allowed);
  }

  /**
   * Drops any role that the work has set, once its deferred triggers have run. Only the role that prepares a
   * transaction may end it, and a SET ROLE would outlive the transaction and reach the connection's next unit.
   */
  async restoreRole(): Promise<void> {
    await this.#enqueue(`SET CONSTRAINTS ALL IMMEDIATE; ${(await this.#begun).restoreRole}`);
  }

  #enqueue(
    text: string,
    values?: readonly unknown[],
    mode?: "extended",
    allowed?: Promise<void>,
  ): Promise<QueryResult> {
    this.#unanswered++;
    allowed?.catch(ignore);
    const result = this.#queue.then(async () => {
      await allowed;
      const { client, transaction } = await this.#begun;
      if (this.#isDiscarded) throw new EarnestError("unit-finished", "The unit of work ended before this query ran.");
      if (this.#silence) throw this.#silence;
      const result = await send(this.#pool, client, { text, values, foundBy: transaction }, mode);
      // This can only be a rollback to a savepoint, or the end.
      if (result.command === "ROLLBACK") this.failure = undefined;
      return result;
    });
    const noteFailure = (error: unknown): void => {
      if (error instanceof SilentConnection) this.#silence = error;
      // 25P02 only repeats that an earlier statement failed.
      if ((error as { code?: unknown }).code !== "25P02") this.failure = error;
    };
    const answered = result.finally(() => this.#unanswered--);
    this.#queue = answered.catch(noteFailure);
    return answered;
  }

  async idle(): Promise<void> {
    await this.#queue;
  }

  /** Hands the connection to `giveBack`, now or when it arrives. */
  close(giveBack: (begun: Begun) => void): void {
    this.#isDiscarded = true;
    this.#begun.then(giveBack, ignore);
  }
}

/**
 * Lends a pool's connections to units of work, but never the last: units may all be waiting for the locks of a
 * prepared transaction, and ending that takes a connection too.
 */
export class Sessions {
  readonly #pool: WatchedPool;
  readonly #open = new Map<string, UnitSession>();
  readonly #lockTimeoutMs: number;
  readonly #slots: Semaphore;

  constructor(pool: PostgresPool, lockTimeoutMs: number) {
    this.#pool = WatchedPool.of(pool);
    this.#lockTimeoutMs = lockTimeoutMs;
    const slots = ((pool as { options?: { max?: number } }).options?.max ?? 10) - 1;
    if (slots < 1) throw new EarnestError("invalid-argument", "postgresParticipant: the pool's max must be 2 or more.");
    this.#slots = new Semaphore(slots);
  }

  /** The unit's session, begun if need be. It takes no connection unless `joined` resolves. */
  of(ref: string, joined?: Promise<void>): UnitSession {
    const existing = this.#open.get(ref);
    if (existing) return existing;
    const session = new UnitSession(this.#pool, this.#begin(joined));
    joined?.catch(() => this.#open.get(ref) === session && this.#open.delete(ref));
    this.#open.set(ref, session);
    return session;
  }

  /** Runs the last command of a session, if the unit has one. */
  async end(ref: string, last: (session: UnitSession) => Promise<void>): Promise<void> {
    const session = this.#open.get(ref);
    if (session === undefined) return;
    session.isVoting = true;
    await last(session);
    this.#close(ref, session, false);
  }

  /** Rolls an open session back. Returns true if that is sure to be the end of its transaction. */
  async discard(ref: string): Promise<boolean> {
    const session = this.#open.get(ref);
    if (session === undefined) return false;
    // A statement under way may be waiting for a lock, so its connection is dropped rather than waited for.
    const isClean =
      !session.isBusy &&
      (await session.query("ROLLBACK").then(
        () => true,
        () => false,
      ));
    this.#close(ref, session, !isClean);
    return !session.isVoting;
  }

  /** Runs a statement that is safe to repeat, outside any unit. */
  queryAlone(sql: string, values?: readonly unknown[]): Promise<QueryResult> {
    return retryIfSilent(async () => {
      const client = await this.#pool.connect<Client>();
      try {
        const result = await this.#queryOn(client)(sql, values);
        this.#pool.release(client);
        return result;
      } catch (error) {
        if ((error as { severity?: unknown }).severity === "ERROR") this.#pool.release(client);
        else this.#pool.discard(client);
        throw error;
      }
    });
  }

  /** For statements that are safe to repeat, but leave their connection unfit for others. */
  borrowAndClose<Result>(use: (query: Query) => Promise<Result>): Promise<Result> {
    return retryIfSilent(async () => {
      const client = await this.#pool.connect<Client>();
      return use(this.#queryOn(client)).finally(() => this.#pool.discard(client));
    });
  }

  #queryOn(client: Client): Query {
    return (sql, values) => {
      const { label, text } = labelled(sql);
      return send(this.#pool, client, { text, values, foundBy: label });
    };
  }

  #close(ref: string, session: UnitSession, discard: boolean): void {
    if (this.#open.get(ref) !== session) return;
    this.#open.delete(ref);
    session.close(({ client, transaction }) => {
      if (discard) {
        this.#pool.discard(client);
        // The server keeps the locks until it notices the close, and on a dead connection it does not.
        void this.#pool.terminate(transaction);
      } else this.#pool.release(client);
      this.#slots.release();
    });
  }

  async #begin(joined: Promise<void> | undefined): Promise<Begun> {
    await joined;
    if (!this.#slots.tryAcquire()) await this.#awaitSlot();
    try {
      return await retryIfSilent(() => this.#connectAndBegin());
    } catch (error) {
      this.#slots.release();
      throw error;
    }
  }

  async #connectAndBegin(): Promise<Begun> {
    const client = await this.#pool.connect<Client>();
    try {
      const begin = `BEGIN; SET LOCAL lock_timeout = ${this.#lockTimeoutMs}; SET LOCAL ${MARKER} = 'on'`;
      // The driver answers several statements with a list of results.
      const results = [await this.#queryOn(client)(`${DESCRIBE_SESSION}; ${begin}`)].flat();
      const [{ pid, started_at, restore_role } = {}] = results.flatMap(({ rows }) => rows);
      const transaction = { pid: Number(pid), startedAt: String(started_at) };
      return { client, transaction, restoreRole: String(restore_role) };
    } catch (error) {
      this.#pool.discard(client);
      throw error;
    }
  }

  async #awaitSlot(): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    await this.#slots.acquire((giveUp) => {
      timer = setTimeout(() => giveUp(noFreeConnection(this.#lockTimeoutMs)), this.#lockTimeoutMs);
    });
    clearTimeout(timer);
  }
}

function noFreeConnection(waitedMs: number): EarnestError {
  const cause = Object.assign(new Error("Every connection of the pool is in use."), { code: LOCK_TIMEOUT });
  return new EarnestError("participant-failed", `No connection came free within ${waitedMs} ms.`, { cause });
}

function send(
  pool: WatchedPool,
  client: Client,
  statement: SentStatement,
  queryMode?: "extended",
): Promise<QueryResult> {
  return new Promise((resolve, reject) => {
    const answer = client.query({ text: statement.text, values: statement.values, queryMode });
    const stopWatching = pool.watch(client, statement, reject);
    answer.finally(stopWatching).then(resolve, reject);
  });
}

/** One more try is enough, since the pool then replaces every idle connection. */
function retryIfSilent<Result>(work: () => Promise<Result>): Promise<Result> {
  return work().catch((error: unknown) => (error instanceof SilentConnection ? work() : Promise.reject(error)));
}
