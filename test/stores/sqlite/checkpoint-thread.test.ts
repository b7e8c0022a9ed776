import { once } from "node:events";
import { existsSync, readFileSync, rmSync, statSync } from "node:fs";
import { sqliteStore } from "earnest-store/sqlite";
import { afterEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { applyAll, range, write } from "../../../src/testing/conformance/kit.js";
import { IDLE_MS, THREAD_PAGES } from "../../../stores/sqlite/checkpoint-thread.js";
import { Session } from "../../../stores/sqlite/session.js";
import { SideConnection } from "../../../stores/sqlite/side-connection.js";
import { compiled } from "../../support/build.js";
import { Child } from "../../support/processes.js";
import { scratchPath } from "../../support/scratch.js";
import { connectTo } from "../connections.js";
import { database } from "./files.js";
import type { Commands } from "./process.js";

const PAGE = 4_096;
const { run } = SideConnection.prototype;

afterEach(() => {
  vi.restoreAllMocks();
  vi.useRealTimers();
});

/** A store that has been under load, so that its thread has started. */
async function loaded(path = scratchPath("store.db")) {
  const [opening, runs] = [vi.spyOn(Session.prototype, "openSide"), vi.spyOn(SideConnection.prototype, "run")];
  const connection = await connectTo(sqliteStore(path));
  let count = 0;
  const add = (pages = 0) => applyAll(connection, write(++count, { journal: "x".repeat(pages * PAGE) }));
  const addLargeBatch = () => applyAll(connection, ...range(16).map(() => write(++count)));
  await add(1_200);
  await addLargeBatch();
  const side: SideConnection = await opening.mock.results[0]?.value;
  expect(side.isOpen).toBe(true);
  return {
    path,
    connection,
    side,
    opening,
    runs,
    add,
    addLargeBatch,
    /** Resolves once the thread is past its first copy, so that the next write waits for the second. */
    firstCopyMade: () => vi.waitUntil(() => runs.mock.calls.length >= 2, { interval: 1, timeout: 20_000 }),
    async expectWhole() {
      expect(await connection.count({})).toBe(count);
      const db = database(path);
      expect(db.prepare("SELECT count(*) FROM earnest_transactions").pluck().get()).toBe(count);
      expect(db.pragma("integrity_check", { simple: true })).toBe("ok");
    },
  };
}

function logOf(path: string): { log: number; checkpointed: number } {
  const db = database(path);
  db.pragma("schema_version");
  const [row] = db.pragma("wal_checkpoint(NOOP)") as [{ log: number; checkpointed: number }];
  db.close();
  return row;
}

test("a writer that never rests has its log copied by the thread, and started again", async () => {
  const { path, runs, add, expectWhole } = await loaded();
  await add(THREAD_PAGES - 500);
  expect(logOf(path)).toMatchObject({ checkpointed: 0 });
  for (let written = 0; logOf(path).log > THREAD_PAGES / 2; written++) {
    expect(written).toBeLessThan(100_000);
    await add(written < 10 ? 100 : 0);
    await new Promise(setImmediate);
  }
  expect(runs).toHaveBeenCalledTimes(2);
  await expectWhole();
});

test("writes wait for the last copy, while reads and the application's own writes do not", async () => {
  const { path, connection, runs, add, firstCopyMade, expectWhole } = await loaded();
  let finishCopy = () => {};
  const lastCopy = new Promise<void>((resolve) => {
    finishCopy = resolve;
  });
  runs.mockResolvedValueOnce([]).mockReturnValueOnce(lastCopy);
  await add(THREAD_PAGES);
  await firstCopyMade();
  const before = await connection.count({});
  const waiting = add();
  await new Promise(setImmediate);
  database(path, { timeout: 0 }).exec("PRAGMA wal_autocheckpoint = 0; CREATE TABLE theirs (x)");
  expect(await connection.count({})).toBe(before);
  finishCopy();
  await waiting;
  await expectWhole();
});

test("a reader that keeps the log from starting again costs one pause, and SQLite takes over when it has gone", async () => {
  const { path, runs, add, firstCopyMade, expectWhole } = await loaded();
  const reader = database(path).exec("BEGIN; SELECT * FROM earnest_store");
  await add(THREAD_PAGES);
  await firstCopyMade();
  await add();
  reader.exec("COMMIT");
  await add(THREAD_PAGES / 2);
  await add();
  expect(logOf(path).log).toBeLessThan(100);
  expect(runs).toHaveBeenCalledTimes(2);
  await expectWhole();
});

test("an idle thread copies what is left and ends, and checkpoints are short again", async () => {
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  const { path, side, add } = await loaded();
  await add(3_000);
  vi.advanceTimersByTime(IDLE_MS);
  vi.useRealTimers();
  await vi.waitUntil(() => !side.isOpen, { timeout: 20_000 });
  expect(statSync(path).size).toBeGreaterThan(4_200 * PAGE);
  await add(2_100);
  expect(statSync(path).size).toBeGreaterThan(6_300 * PAGE);
});

test("after a failed sync, the pages of the first copy are not trusted", async () => {
  const { path, side, opening, runs, add, addLargeBatch, expectWhole } = await loaded();
  // A reader at the end of the log keeps the first copy from being whole, as a commit beside it does.
  await add(THREAD_PAGES - 500);
  const reader = database(path).exec("BEGIN; SELECT * FROM earnest_store");
  runs
    .mockImplementationOnce((sql) => run.call(side, sql))
    .mockImplementationOnce(async () => {
      reader.close();
      throw Object.assign(new Error("disk I/O error"), { code: "SQLITE_IOERR_FSYNC" });
    });
  await add(500);
  await vi.waitUntil(() => !side.isOpen, { timeout: 20_000 });
  expect(logOf(path)).toMatchObject({ checkpointed: 0 });
  await addLargeBatch();
  expect(opening).toHaveBeenCalledTimes(1);
  await expectWhole();
});

describe("in the middle of a copy", () => {
  test.each(["-wal", "-shm"])("store.db%s is removed by hand, and every commit is kept", async (suffix) => {
    const { path, side, add, expectWhole } = await loaded();
    await add(THREAD_PAGES);
    await add();
    rmSync(path + suffix);
    await add();
    expect(side.isOpen).toBe(false);
    await expectWhole();
  });

  test.runIf(process.platform === "linux")("the locks are dropped, and the store is opened again", async () => {
    const { path, side, add, expectWhole } = await loaded();
    await add(THREAD_PAGES);
    readFileSync(`${path}-shm`);
    await add();
    expect(side.isOpen).toBe(false);
    await expectWhole();
  });

  test("close() leaves one whole file, and no connection", async () => {
    const { path, connection, add } = await loaded();
    await add(THREAD_PAGES);
    await connection.close();
    expect([existsSync(`${path}-wal`), existsSync(`${path}-shm`)]).toEqual([false, false]);
    expect(database(path).prepare("SELECT count(*) FROM earnest_transactions").pluck().get()).toBe(18);
  });

  test("compacting empties the log", async () => {
    const { path, connection, add, expectWhole } = await loaded();
    await add(THREAD_PAGES);
    await connection.compact?.();
    expect(statSync(`${path}-wal`).size).toBe(0);
    await add();
    await expectWhole();
  });
});

test.each(["it has nothing left to do", "process.exit()"])("a process with a thread ends when %s", async (how) => {
  const path = scratchPath("store.db");
  const child = new Child<Commands>(compiled("test/stores/sqlite/process.ts"), path);
  onTestFinished(() => child.kill());
  await child.ready;
  const exit = once(child.process, "exit");
  await child.call("startCopying", how === "process.exit()").catch(() => {});
  if (child.process.connected) child.process.disconnect();
  expect(await exit).toEqual([0, null]);
  expect(statSync(path).size).toBeGreaterThan(THREAD_PAGES * PAGE);
  expect(database(path).pragma("integrity_check", { simple: true })).toBe("ok");
});
