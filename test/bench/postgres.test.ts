import pg from "pg";
import { afterAll, beforeAll, expect, test, vi } from "vitest";
import { type PostgresServer, startPostgres } from "../../tools/postgres-server.js";
import { bench, launch, QUICK, reportOf } from "./launch.js";

const PASSWORD = "hunter2";
let server: PostgresServer;
let admin: pg.Client;

// A server of its own, since these tests need roles, and look at every schema.
beforeAll(async () => {
  server = await startPostgres({ inMemory: true });
  admin = new pg.Client(server.url);
  await admin.connect();
  await admin.query(`
    CREATE ROLE app LOGIN PASSWORD '${PASSWORD}';
    CREATE ROLE guest LOGIN PASSWORD '${PASSWORD}';
    GRANT CREATE ON DATABASE postgres TO app;`);
});

afterAll(async () => {
  await admin?.end();
  await server?.destroy();
});

function urlOf(role: string, password = PASSWORD): string {
  return server.url.replace("postgres@", `${role}:${password}@`);
}

async function namesIn(query: string): Promise<string[]> {
  return (await admin.query({ text: `${query} ORDER BY 1`, rowMode: "array" })).rows.flat();
}

const schemas = (): Promise<string[]> => namesIn("SELECT nspname FROM pg_namespace");
const relations = (): Promise<string[]> => namesIn("SELECT oid::regclass::text FROM pg_class");

test("a run in two processes leaves the database as it was, and prints no password", async () => {
  const before = [await schemas(), await relations()];
  const ending = await bench(["--store", urlOf("app"), "--processes", "2", "--json"]);

  expect(reportOf(ending).runs[0]?.audit.commits).toBeGreaterThan(0);
  expect(ending.stdout + ending.stderr).not.toContain(PASSWORD);
  expect([await schemas(), await relations()]).toEqual(before);
});

test("the scratch schema is dropped when the benchmark is told to stop", async () => {
  const before = await schemas();
  const { child, ended } = launch([...QUICK, "--store", urlOf("app"), "--duration", "10m"]);
  await vi.waitFor(async () => expect(await schemas()).not.toEqual(before), { timeout: 50_000 });
  child.kill("SIGTERM");

  expect((await ended).code).toBe(143);
  expect(await schemas()).toEqual(before);
});

test.each([
  ["app", `${PASSWORD}-wrong`, "password authentication failed"],
  ["guest", PASSWORD, "Grant this role CREATE"],
])("the role %s is told why it cannot run", async (role, password, reason) => {
  const { code, stdout, stderr } = await bench(["--store", urlOf(role, password)]);

  expect(code).toBe(1);
  expect(stderr).toContain(reason);
  expect(stdout + stderr).not.toContain(PASSWORD);
});
