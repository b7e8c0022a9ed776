import type { Store } from "earnest-store";
import pg from "pg";
import { afterAll, beforeAll, expect, onTestFinished } from "vitest";
import type { StoreConnection, Write } from "../../../src/store/contract.js";
import { type PostgresServer, type ServerOptions, startPostgres } from "../../../tools/postgres-server.js";
import { PostgresProxy } from "../../support/postgres-proxy.js";

/** For `expect.poll`. */
export const PATIENTLY = { timeout: 45_000, interval: 10 };
export const NOTHING = { entities: [], refs: [], keys: [] };

/** A server for this file alone, whose tests may stop it or change its roles. */
export function serverForFile(settings: ServerOptions["settings"] = {}): () => PostgresServer {
  let server: PostgresServer;
  beforeAll(async () => {
    server = await startPostgres({ inMemory: true, settings });
  });
  afterAll(() => server?.destroy());
  return () => server;
}

export async function serverForTest(options: ServerOptions = {}): Promise<PostgresServer> {
  const server = await startPostgres({ inMemory: true, ...options });
  onTestFinished(() => server.destroy());
  return server;
}

export async function proxyTo(server: PostgresServer): Promise<PostgresProxy> {
  const proxy = await PostgresProxy.start(server.port);
  onTestFinished(() => proxy.close());
  return proxy;
}

export function poolOn(url: string, config: pg.PoolConfig = {}): pg.Pool {
  const pool = new pg.Pool({ connectionString: url, ...config });
  onTestFinished(() => pool.end());
  return pool;
}

export async function clientOn(url: string): Promise<pg.Client> {
  const client = new pg.Client(url).on("error", () => {});
  await client.connect();
  onTestFinished(() => client.end());
  return client;
}

export async function connectTo(store: Store): Promise<StoreConnection> {
  const connection = await store.open();
  onTestFinished(() => connection.close());
  return connection;
}

export async function failureOf(promise: Promise<unknown>): Promise<Error> {
  const failure = await promise.then(
    () => undefined,
    (error: unknown) => error,
  );
  expect(failure).toBeInstanceOf(Error);
  return failure as Error;
}

let lastTag = 0;

/** A committed transaction that makes an entity's first revision, or the one after `previous`. */
export function revise(id: string, previous?: Write): Write {
  const tag = ++lastTag;
  const revision = (previous?.heads[0]?.revision ?? -1) + 1;
  const change = { state: `{"n":${revision}}`, version: 1 };
  return {
    ref: `Z${String(tag).padStart(25, "0")}`,
    expectedTag: 0,
    tag,
    at: 1,
    status: "committed",
    dueAt: null,
    key: null,
    actions: "thing.revise",
    journal: "[]",
    part: null,
    partCount: 0,
    heads: [{ entity: "thing", id, expectedTag: previous?.tag ?? 0, holder: null, revision, change }],
  };
}
