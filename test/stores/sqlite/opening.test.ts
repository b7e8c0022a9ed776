import { fork } from "node:child_process";
import { once } from "node:events";
import { chmodSync, existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import Sqlite, { type Database } from "better-sqlite3";
import { createEngine, type ErrorCode } from "earnest-store";
import { type SqliteOptions, sqliteStore } from "earnest-store/sqlite";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { applyAll, range, write } from "../../../src/testing/conformance/kit.js";
import { compiled } from "../../support/build.js";
import { scratchPath } from "../../support/scratch.js";
import { connectTo, using } from "../connections.js";
import { database, execute } from "./files.js";

const makeStore = (path: string) => using(sqliteStore(path), (connection) => applyAll(connection, write(1)));

/** Every file in the path's folder, with its bytes. */
function folderOf(path: string): Record<string, string> {
  const folder = dirname(path);
  return Object.fromEntries(readdirSync(folder).map((name) => [name, readFileSync(join(folder, name), "base64")]));
}

describe("a file that is refused is left byte for byte as it was", () => {
  const newer = "UPDATE earnest_store SET format = 99";
  const files: [string, ErrorCode, RegExp, (path: string) => unknown][] = [
    ["text", "store-invalid", /not a SQLite database/, (path) => writeFileSync(path, "name,cents\n".repeat(500))],
    ["a short text", "store-invalid", /not a SQLite database/, (path) => writeFileSync(path, "hello")],
    ["one byte", "store-invalid", /not a SQLite database/, (path) => writeFileSync(path, "\n")],
    [
      "read-only",
      "store-read-only",
      /read-only.*permissions/,
      (path) => makeStore(path).then(() => chmodSync(path, 0o444)),
    ],
    [
      "a newer format",
      "store-format",
      /format 99, newer.*Upgrade/,
      (path) => makeStore(path).then(() => execute(path, newer)),
    ],
    [
      "a newer format without a write-ahead log",
      "store-format",
      /format 99/,
      (path) => makeStore(path).then(() => execute(path, `${newer}; PRAGMA journal_mode = DELETE`)),
    ],
    ["UTF-16", "store-invalid", /UTF-16/, (path) => execute(path, "PRAGMA encoding = 'UTF-16'; CREATE TABLE t (x)")],
    [
      "a foreign earnest_store",
      "store-invalid",
      /another prefix/,
      (path) => execute(path, "CREATE TABLE earnest_store (x)"),
    ],
    [
      "a foreign earnest_keys",
      "store-invalid",
      /earnest_keys.*another prefix/i,
      (path) => execute(path, "CREATE TABLE Earnest_Keys (x)"),
    ],
    [
      "a truncated store",
      "store-corrupt",
      /damaged.*backup/,
      (path) => makeStore(path).then(() => writeFileSync(path, readFileSync(path).subarray(0, 6_000))),
    ],
  ];

  test.each(files)("%s", async (_, code, message, make) => {
    const path = scratchPath("store.db");
    await make(path);
    const before = folderOf(path);
    const opening = createEngine({ store: sqliteStore(path) });
    await expect(opening).rejects.toMatchObject({ code, message: expect.stringMatching(message) });
    await expect(opening).rejects.toThrow(path);
    expect(folderOf(path)).toEqual(before);
  });

  test("a database without a store, when create is false", async () => {
    const path = scratchPath("theirs.db");
    execute(path, "CREATE TABLE theirs (x)");
    const before = folderOf(path);
    await expect(sqliteStore(path).open({ create: false })).rejects.toThrow("holds no Earnest store");
    expect(folderOf(path)).toEqual(before);
  });
});

test("a missing folder is named, and not created", async () => {
  const folder = scratchPath("missing");
  await expect(sqliteStore(join(folder, "store.db")).open()).rejects.toMatchObject({
    code: "store-missing",
    message: expect.stringContaining(`the folder ${folder} does not exist`),
  });
  expect(existsSync(folder)).toBe(false);
});

test("a folder is not taken for a file, nor a file for a folder", async () => {
  const path = scratchPath("file");
  writeFileSync(path, "");
  await expect(sqliteStore(dirname(path)).open()).rejects.toThrow("is a folder");
  await expect(sqliteStore(join(path, "store.db")).open()).rejects.toMatchObject({ code: "store-missing" });
  await expect(sqliteStore(join(path, "a", "store.db")).open()).rejects.toMatchObject({ code: "store-missing" });
});

test("an empty file becomes a store, which records its format", async () => {
  const path = scratchPath("store.db");
  writeFileSync(path, "");
  await makeStore(path);
  expect(database(path).prepare("SELECT format FROM earnest_store").all()).toEqual([{ format: 2 }]);
});

test("nothing is created before the store is opened, and closing leaves one file", async () => {
  const path = scratchPath("store.db");
  sqliteStore(path);
  expect(folderOf(path)).toEqual({});
  await makeStore(path);
  expect(readdirSync(dirname(path))).toEqual(["store.db"]);
});

test.each<[unknown, unknown, string]>([
  ["", undefined, "needs the path"],
  [undefined, undefined, "needs the path"],
  [{ path: "a.db" }, undefined, "needs the path"],
  ["a.db", null, "must be an object"],
  ["a.db", { sync: "full" }, 'no option "sync"'],
  ["a.db", { prefix: "" }, "prefix must be"],
  ["a.db", { prefix: "my-app" }, "prefix must be"],
  ["a.db", { prefix: "SQLite_" }, "prefix must be"],
  ["a.db", { synchronous: "off" }, "synchronous must be"],
  ["a.db", { busyTimeoutMs: Number.NaN }, "busyTimeoutMs must be"],
])("sqliteStore(%j, %j) is refused", (source, options, message) => {
  expect(() => sqliteStore(source as string, options as SqliteOptions)).toThrow(message);
});

test("prefixes keep stores apart in one file, and start the name of everything in it", async () => {
  const path = scratchPath("store.db");
  const shop = await connectTo(sqliteStore(path, { prefix: "shop_" }));
  const hotel = await connectTo(sqliteStore(path, { prefix: "hotel_" }));
  await applyAll(shop, write(1, { key: "k" }), write(2));
  await applyAll(hotel, write(1, { key: "k" }));
  expect([await shop.count({}), await hotel.count({})]).toEqual([2, 1]);
  const names = database(path).prepare("SELECT name FROM sqlite_schema").pluck().all() as string[];
  expect(names.filter((name) => !/^(sqlite_autoindex_)?(shop|hotel)_/.test(name))).toEqual([]);
});

describe("durability", () => {
  async function settingsOf(path: string, options?: SqliteOptions): Promise<unknown[]> {
    const pragma = vi.spyOn(Sqlite.prototype, "pragma");
    await connectTo(sqliteStore(path, options));
    const db = pragma.mock.contexts[0] as Database;
    pragma.mockRestore();
    return ["journal_mode", "synchronous", "fullfsync", "busy_timeout"].map((name) =>
      db.pragma(name, { simple: true }),
    );
  }

  test("every connection has WAL, FULL and fullfsync, and no busy handler to block the event loop", async () => {
    const path = scratchPath("store.db");
    expect(await settingsOf(path)).toEqual(["wal", 2, 1, 0]);
    expect(await settingsOf(path)).toEqual(["wal", 2, 1, 0]);
  });

  test("NORMAL must be asked for, and is not passed on to other connections", async () => {
    const path = scratchPath("store.db");
    expect(await settingsOf(path, { synchronous: "normal" })).toEqual(["wal", 1, 0, 0]);
    expect(await settingsOf(path)).toEqual(["wal", 2, 1, 0]);
  });

  test("the bundled SQLite is 3.51.3 or later, so several connections cannot corrupt its log", () => {
    const version = database().prepare("SELECT sqlite_version()").pluck().get() as string;
    expect(version.localeCompare("3.51.3", "en", { numeric: true })).toBeGreaterThanOrEqual(0);
  });
});

test("the switch to WAL waits for a reader of the old journal", async () => {
  const other = database();
  other.exec("CREATE TABLE theirs (x); BEGIN; SELECT * FROM theirs");
  await expect(sqliteStore(other.name, { busyTimeoutMs: 20 }).open()).rejects.toMatchObject({ code: "store-busy" });
  const opening = connectTo(sqliteStore(other.name, { busyTimeoutMs: Infinity }));
  setTimeout(() => other.exec("COMMIT"), 20);
  await applyAll(await opening, write(1));
});

test("8 processes that open a new file at the same moment all get the same store", async () => {
  const script = compiled("test/stores/sqlite/fixtures/opener.ts");
  const children = range(8).map(() => fork(script, { execArgv: [] }));
  onTestFinished(() => {
    for (const child of children) child.kill();
  });
  const answers = () => Promise.all(children.map(async (child) => (await once(child, "message"))[0] as unknown));
  await answers();
  for (const _ of range(8)) {
    const path = scratchPath("store.db");
    for (const [i, child] of children.entries()) child.send({ path, number: i + 1 });
    const answered = await answers();
    await using(sqliteStore(path), async (connection) => {
      const { id } = (await connection.feed(0, 1)).marks;
      expect(answered).toEqual(children.map(() => ({ id })));
      expect(await connection.count({})).toBe(8);
    });
  }
});
