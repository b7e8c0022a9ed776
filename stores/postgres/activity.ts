/** Asks the server what its sessions are doing, on a new connection: those in the pool may all be dead or in use. */

import { randomBytes } from "node:crypto";
import { AS_TEXT, destroySocket, type PostgresPool, type Row, type Socketed } from "./driver.js";

/** A database transaction on the server. A pid alone is not enough, since a pooler lends one session to many clients. */
export interface ServerTransaction {
  readonly pid: number;
  /** Seconds since the epoch, as the server printed them. */
  readonly startedAt: string;
}

/** A server session that is in a transaction or running a statement. */
export interface ServerSession extends ServerTransaction {
  /** The label of its latest statement, if that has one. */
  readonly label: string | null;
  /** `receiving` and `sending` wait for the client in mid-statement, and `idle` between statements. */
  readonly doing: "working" | "receiving" | "sending" | "idle";
}

interface SpareClient extends Socketed {
  connect(): Promise<unknown>;
  query(query: object): Promise<{ rows: Row[] }[]>;
  on(event: "error", listener: () => void): unknown;
  end(): Promise<void>;
}

/** How `pg.Pool` makes its own connections. */
interface ClientFactory {
  readonly Client?: new (options: unknown) => SpareClient;
  readonly options?: unknown;
}

const TIMEOUT_MS = 5_000;
const STARTED_AT = "extract(epoch FROM xact_start)::text";
const SESSIONS = `SELECT pid::text, ${STARTED_AT}, substring(query FROM '/[*] earnest ([0-9a-z-]+) [*]/'),
  CASE WHEN state <> 'active' THEN 'idle' WHEN wait_event = 'ClientRead' THEN 'receiving'
    WHEN wait_event = 'ClientWrite' THEN 'sending' ELSE 'working' END
  FROM pg_catalog.pg_stat_activity WHERE backend_type = 'client backend' AND state <> 'idle'`;

const labelPrefix = randomBytes(8).toString("hex");
let labelCount = 0;

function ignore(): void {}

/** Adds a unique label, by which the statement can be found on the server even behind a pooler. */
export function labelled(sql: string): { label: string; text: string } {
  const label = `${labelPrefix}-${++labelCount}`;
  // It comes first because the server shows only the start of a long statement.
  return { label, text: `/* earnest ${label} */ ${sql}` };
}

/** Returns `undefined` if the server cannot be asked, or does not show what sessions are doing. */
export async function readSessions(pool: PostgresPool): Promise<ServerSession[] | undefined> {
  const own = labelled(SESSIONS);
  const sessions = (await ask(pool, own.text))?.map(([pid, startedAt, label = null, doing]) => ({
    pid: Number(pid),
    startedAt: String(startedAt),
    label,
    doing: doing as ServerSession["doing"],
  }));
  // If it cannot see itself, as with track_activities = off, the absence of another statement proves nothing.
  return sessions?.some(({ label }) => label === own.label) ? sessions : undefined;
}

/** Frees the locks of a transaction whose client has gone. Does nothing if it has ended or the server is away. */
export async function terminate(pool: PostgresPool, { pid, startedAt }: ServerTransaction): Promise<void> {
  if (!Number.isInteger(pid) || !/^[\d.]+$/.test(startedAt)) return;
  const session = `pg_catalog.pg_stat_activity WHERE pid = ${pid} AND ${STARTED_AT} = '${startedAt}'`;
  await ask(pool, `SELECT pg_catalog.pg_terminate_backend(pid) FROM ${session}`);
}

async function ask(pool: PostgresPool, sql: string): Promise<Row[] | undefined> {
  const { Client, options } = pool as ClientFactory;
  if (typeof Client !== "function") return undefined;
  let client: SpareClient | undefined;
  let timer: NodeJS.Timeout | undefined;
  const run = async (): Promise<Row[] | undefined> => {
    client = new Client(options);
    client.on("error", ignore);
    await client.connect();
    // A session belongs to the role that logged in, which may see and end it.
    const results = await client.query({ text: `SET LOCAL ROLE NONE; ${sql}`, rowMode: "array", types: AS_TEXT });
    return results.at(-1)?.rows;
  };
  const timeout = new Promise<undefined>((resolve) => {
    timer = setTimeout(() => resolve(undefined), TIMEOUT_MS);
  });
  const rows = await Promise.race([run().catch(() => undefined), timeout]);
  clearTimeout(timer);
  client?.end().catch(ignore);
  if (client && rows === undefined) destroySocket(client);
  return rows;
}
