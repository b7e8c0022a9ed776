import { createEngine, defineEntity } from "earnest-store";
import { sqliteStore } from "earnest-store/sqlite";
import { testStore } from "earnest-store/testing";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { range, write } from "../../../src/testing/conformance/kit.js";
import { openEngine } from "../../support/engines.js";
import { scratchPath } from "../../support/scratch.js";
import { connectTo } from "../connections.js";
import { database, execute } from "./files.js";

const Counter = defineEntity<number>("counter");
const increment = Counter.update("increment", (count) => count + 1);
const actions = [increment];

describe("conformance, with a prefix and with integers as bigint", () => {
  testStore({ test, create: () => sqliteStore(database().defaultSafeIntegers(true), { prefix: "App_" }) });
});

describe('conformance of ":memory:"', () => testStore({ test, create: () => sqliteStore(":memory:") }));

test("the owner's tables, version and settings survive, and the Database stays open", async () => {
  const db = database(undefined, { timeout: 1_234 }).defaultSafeIntegers(true);
  db.exec("CREATE TABLE heads (x); INSERT INTO heads VALUES (1); PRAGMA user_version = 7; PRAGMA application_id = 8");
  const engine = await createEngine({ store: sqliteStore(db), actions });
  await engine.create(Counter, "a", 0);
  expect(await engine.apply(increment, "a")).toMatchObject({ state: 1, revision: 1 });
  await engine.close();

  expect(db.prepare("SELECT x FROM heads").all()).toEqual([{ x: 1n }]);
  const pragmas = ["user_version", "application_id", "busy_timeout", "journal_mode", "synchronous"];
  expect(pragmas.map((name) => db.pragma(name, { simple: true }))).toEqual([7n, 8n, 1_234n, "wal", 2n]);
  expect(db.prepare("SELECT state FROM earnest_revisions").pluck().all()).toEqual(["0", "1"]);
});

test("a write waits for the owner's transaction, so a rollback cannot take it along", async () => {
  const db = database().exec("CREATE TABLE theirs (x)");
  const engine = await openEngine({ store: sqliteStore(db, { busyTimeoutMs: Infinity }) });
  db.exec("BEGIN; INSERT INTO theirs VALUES (1)");
  const creating = engine.create(Counter, "a", 0);
  setTimeout(() => db.exec("ROLLBACK"), 20);
  expect(await creating).toMatchObject({ ok: true });
  expect(db.inTransaction).toBe(false);
  expect(await engine.get(Counter, "a")).toMatchObject({ state: 0 });
  expect(db.prepare("SELECT * FROM theirs").all()).toEqual([]);
});

test("a transaction that the owner leaves open is named, and left open", async () => {
  const db = database().exec("CREATE TABLE theirs (x)");
  const engine = await openEngine({ store: sqliteStore(db, { busyTimeoutMs: 10 }) });
  db.exec("BEGIN; INSERT INTO theirs VALUES (1)");
  await expect(engine.create(Counter, "a", 0)).rejects.toMatchObject({
    code: "store-busy",
    message: expect.stringContaining("a transaction left open on the Database"),
  });
  db.exec("COMMIT");
  expect(db.prepare("SELECT x FROM theirs").all()).toEqual([{ x: 1 }]);
  expect(await engine.create(Counter, "a", 0)).toMatchObject({ ok: true });
});

test("an iterator that the owner leaves open is named, and can go on", async () => {
  const db = database().exec("CREATE TABLE theirs (x); INSERT INTO theirs VALUES (1), (2)");
  const engine = await openEngine({ store: sqliteStore(db, { busyTimeoutMs: 10 }) });
  const seen: unknown[] = [];
  for (const x of db.prepare("SELECT x FROM theirs").pluck().iterate()) {
    await expect(engine.create(Counter, "a", 0)).rejects.toMatchObject({
      code: "store-busy",
      message: expect.stringContaining("an unfinished iterate()"),
    });
    seen.push(x);
  }
  expect(seen).toEqual([1, 2]);
  expect(await engine.create(Counter, "a", 0)).toMatchObject({ ok: true });
});

test("two engines on one Database lose no update, and one outlives the other", async () => {
  const db = database();
  const first = await openEngine({ store: sqliteStore(db), actions });
  const second = await openEngine({ store: sqliteStore(db), actions });
  await first.create(Counter, "a", 0);
  const patient = { waitMs: 50_000 };
  await Promise.all(range(40).map((i) => (i % 2 ? first : second).apply(increment, "a", undefined, patient)));
  await first.close();
  expect(await second.apply(increment, "a")).toMatchObject({ state: 41, revision: 41 });
});

test("the owner's busy handler never blocks the event loop on our behalf", async () => {
  // Were it used, this test would hang for ten minutes, since the lock is released from a timer.
  const db = database(undefined, { timeout: 600_000 });
  const engine = await openEngine({ store: sqliteStore(db, { busyTimeoutMs: Infinity }) });
  const other = database(db.name).exec("BEGIN IMMEDIATE");
  setTimeout(() => other.exec("COMMIT"), 20);
  expect(await engine.create(Counter, "a", 0)).toMatchObject({ ok: true });
  expect(db.pragma("busy_timeout", { simple: true })).toBe(600_000);
});

test("a Database that is read-only or closed is refused, and a refusal does not close it", async () => {
  const closed = database().close();
  execute(closed.name, "CREATE TABLE theirs (x)");
  const readOnly = database(closed.name, { readonly: true });
  await expect(sqliteStore(readOnly).open()).rejects.toMatchObject({ code: "store-read-only" });
  expect(readOnly.open).toBe(true);
  await expect(sqliteStore(closed).open()).rejects.toMatchObject({
    code: "store-unavailable",
    message: expect.stringContaining("not open"),
  });
});

test("an attached database keeps its settings and its tables, and is not locked", async () => {
  const attached = database().exec("CREATE TABLE earnest_heads (x); INSERT INTO earnest_heads VALUES (1)");
  const db = database();
  db.prepare("ATTACH ? AS other").run(attached.name);
  db.pragma("other.synchronous = OFF");
  attached.exec("BEGIN IMMEDIATE");
  const engine = await openEngine({ store: sqliteStore(db, { busyTimeoutMs: 0 }) });
  expect(await engine.create(Counter, "a", 0)).toMatchObject({ ok: true });
  const pragmas = ["main.journal_mode", "other.journal_mode", "other.synchronous"];
  expect(pragmas.map((name) => db.pragma(name, { simple: true }))).toEqual(["wal", "delete", 0]);
  expect(db.prepare("SELECT * FROM other.earnest_heads").all()).toEqual([{ x: 1 }]);
});

test("a write takes the lock before it reads, so another connection cannot come between", async () => {
  const path = scratchPath("store.db");
  const other = database(path, { timeout: 0 });
  const attempts: unknown[] = [];
  let isWriting = false;
  const verbose = (sql: unknown): void => {
    if (!isWriting || !String(sql).includes("max(ref)")) return;
    try {
      other.exec("BEGIN IMMEDIATE; ROLLBACK");
    } catch (error) {
      attempts.push((error as { code: string }).code);
    }
  };
  const connection = await connectTo(sqliteStore(database(path, { verbose })));
  isWriting = true;
  await connection.write([write(1)]);
  expect(attempts).toEqual(["SQLITE_BUSY"]);
});

test("a temporary table that would hide one of the store's is refused", async () => {
  const db = database().exec("CREATE TEMP TABLE earnest_revisions (x)");
  await expect(sqliteStore(db).open()).rejects.toThrow(/temporary earnest_revisions.*another prefix/);
});

test("commits are synced even if the owner lowers synchronous later, and the owner's choice stays", async () => {
  const statements: unknown[] = [];
  const db = database(undefined, { verbose: (sql) => statements.push(sql) });
  const connection = await connectTo(sqliteStore(db));
  db.pragma("synchronous = NORMAL");
  statements.length = 0;
  await connection.write([write(1)]);
  expect(statements.filter((sql) => /synchronous =|COMMIT$/.test(String(sql)))).toEqual([
    "PRAGMA main.synchronous = 2",
    "COMMIT",
    "PRAGMA main.synchronous = 1",
  ]);
});

test.each([
  ["3.9.2", 1],
  ["3.51.2", 1],
  ["3.51.3", 0],
  ["3.100.0", 0],
])("a Database that says it has SQLite %s gets %i warnings", async (version, count) => {
  const warn = vi.spyOn(process, "emitWarning").mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  await connectTo(sqliteStore(database().function("sqlite_version", () => version)));
  const warning = expect.stringContaining(`SQLite ${version}. Versions before 3.51.3 can corrupt`);
  expect(warn.mock.calls.map(([text]) => text)).toEqual(range(count).map(() => warning));
});
