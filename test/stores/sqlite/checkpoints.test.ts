import { statSync } from "node:fs";
import { sqliteStore } from "earnest-store/sqlite";
import { expect, test } from "vitest";
import { applyAll, range, write } from "../../../src/testing/conformance/kit.js";
import { scratchPath } from "../../support/scratch.js";
import { connectTo } from "../connections.js";
import { database } from "./files.js";

const PAGE = 4_096;
const LARGE_BATCH = range(16, 2).map((number) => write(number));

/** Its log is long enough for a checkpoint before a large batch, but not for SQLite's own. */
async function withLongLog(source: (path: string) => Parameters<typeof sqliteStore>[0] = (path) => path) {
  const path = scratchPath("store.db");
  const connection = await connectTo(sqliteStore(source(path)));
  await applyAll(connection, write(1, { journal: "x".repeat(1_200 * PAGE) }));
  const isCopied = () => statSync(path).size > 1_200 * PAGE;
  expect(isCopied()).toBe(false);
  return { path, connection, isCopied };
}

test("the event loop runs between a checkpoint and the large batch that follows it", async () => {
  const { path, connection, isCopied } = await withLongLog();
  const count = database(path).prepare("SELECT count(*) FROM earnest_transactions").pluck();
  const between = new Promise((resolve) => setImmediate(() => resolve([isCopied(), count.get()])));
  await applyAll(connection, ...LARGE_BATCH);
  expect(await between).toEqual([true, 1]);
  expect(count.get()).toBe(17);
});

test("small batches leave checkpoints to SQLite", async () => {
  const { connection, isCopied } = await withLongLog();
  await applyAll(connection, write(2));
  expect(isCopied()).toBe(false);
  await applyAll(connection, write(3, { journal: "x".repeat(1_000 * PAGE) }));
  expect(isCopied()).toBe(true);
});

test("a borrowed database gets no checkpoint that its owner did not ask for", async () => {
  const { connection, isCopied } = await withLongLog((path) => database(path).exec("PRAGMA wal_autocheckpoint = 5000"));
  await applyAll(connection, ...LARGE_BATCH);
  expect(isCopied()).toBe(false);
});

test("a reader that holds the checkpoint up does not hold the batch up", async () => {
  const path = scratchPath("store.db");
  const connection = await connectTo(sqliteStore(path));
  database(path).exec("BEGIN; SELECT * FROM earnest_store");
  await applyAll(connection, write(1, { journal: "x".repeat(1_200 * PAGE) }));
  await applyAll(connection, ...LARGE_BATCH);
  expect(await connection.count({})).toBe(17);
  expect(statSync(path).size).toBeLessThan(1_200 * PAGE);
});
