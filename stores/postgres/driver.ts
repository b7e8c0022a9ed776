import { EarnestError } from "../../src/store/contract.js";

/** The part of `pg.Pool` that the store uses, so that users need not install its types. */
export interface PostgresPool {
  /** Tells a pool from a `pg.Client`, which has the same methods. */
  readonly totalCount: number;
  readonly options?: { readonly max?: number | undefined };
  /** Takes a client from the pool. */
  connect(): Promise<unknown>;
  /** Listens for errors of idle clients. */
  on(event: "error", listener: () => void): unknown;
}

export interface OwnPool extends PostgresPool {
  end(): Promise<void>;
}

/** Every column as the server printed it. */
export type Row = readonly (string | null)[];

export interface Query {
  readonly text: string;
  readonly values: unknown[];
  readonly rowMode: "array";
  readonly types: { getTypeParser(): (text: string) => string };
}

/** Overrides whatever parsers the pool's owner has set. */
export const AS_TEXT: Query["types"] = { getTypeParser: () => String };

/** A client's socket, which the native driver does not show. */
export interface Socketed {
  readonly connection?: { readonly stream?: { readonly bytesRead?: number; destroy(): void } };
}

export interface PooledClient extends Socketed {
  on(event: "error" | "notice", listener: (error: Error) => void): unknown;
  off(event: "error" | "notice", listener: (error: Error) => void): unknown;
  release(discard?: boolean): void;
}

export interface Client extends PooledClient {
  query(query: Query, done: (error: Error | null, result: { rows?: Row[] }) => void): void;
}

export function bytesReceived(client: Socketed): number | undefined {
  return client.connection?.stream?.bytesRead;
}

/** Roughly how many bytes a parameter takes. */
export function sizeOf(value: unknown): number {
  if (typeof value === "string") return Buffer.byteLength(value);
  if (ArrayBuffer.isView(value)) return value.byteLength;
  if (Array.isArray(value)) return value.reduce((sum: number, item) => sum + sizeOf(item), 0);
  try {
    return JSON.stringify(value)?.length ?? 0;
  } catch {
    // The driver either converts it by other means, or has refused it.
    return 0;
  }
}

export function destroySocket(client: Socketed): void {
  client.connection?.stream?.destroy();
}

export async function createPool(url: string, size: number, timeoutMs: number): Promise<OwnPool> {
  const { default: pg } = await import("pg").catch((cause: NodeJS.ErrnoException) => {
    if (!cause.code?.endsWith("MODULE_NOT_FOUND")) throw cause;
    const message = 'The PostgreSQL store needs the "pg" package. Install it: npm install pg';
    throw new EarnestError("store-unavailable", message, { cause });
  });
  return new pg.Pool({
    connectionString: url,
    max: size,
    connectionTimeoutMillis: timeoutMs,
    fallback_application_name: "earnest",
    keepAlive: true,
    // As with the other stores, an engine with nothing to do does not keep its process alive.
    allowExitOnIdle: true,
  });
}
