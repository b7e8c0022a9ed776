import { execFileSync } from "node:child_process";
import { copyFileSync, existsSync, readFileSync, renameSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import Sqlite, { type Database } from "better-sqlite3";
import { defineEntity, type Engine, unwrap } from "earnest-store";
import { type SqliteOptions, sqliteStore } from "earnest-store/sqlite";
import { describe, expect, onTestFinished, test, vi } from "vitest";
import { range, write } from "../../../src/testing/conformance/kit.js";
import { SETTLE_MS } from "../../../stores/sqlite/folder-watch.js";
import { Handle } from "../../../stores/sqlite/handle.js";
import { compiled } from "../../support/build.js";
import { openEngine } from "../../support/engines.js";
import { Child, ROOT } from "../../support/processes.js";
import { scratchPath } from "../../support/scratch.js";
import { connectTo } from "../connections.js";
import { database } from "./files.js";
import type { Commands } from "./process.js";

const Note = defineEntity<string>("note");
const onLinux = test.runIf(process.platform === "linux");

function copyOfDriver(): string {
  const copy = scratchPath("second.node");
  copyFileSync(join(ROOT, "node_modules/better-sqlite3/build/Release/better_sqlite3.node"), copy);
  return copy;
}

/** A connection through a second copy of SQLite, which knows nothing of the first one's locks. */
function secondCopy(path: string): Database {
  const db = database(path, { nativeBinding: copyOfDriver() });
  db.pragma("schema_version");
  return db;
}

function deleteLogThroughSecondCopy(path: string): void {
  secondCopy(path).close();
  expect(existsSync(`${path}-wal`)).toBe(false);
}

async function otherProcess(path: string, borrowed = false): Promise<Child<Commands>> {
  const child = new Child<Commands>(compiled("test/stores/sqlite/process.ts"), path);
  onTestFinished(() => child.kill());
  await child.ready;
  await child.call("open", borrowed);
  return child;
}

async function idsSeenElsewhere(path: string): Promise<string[]> {
  const other = await otherProcess(path);
  const ids = await other.call("ids");
  await other.call("close");
  return ids;
}

/** An engine on a store that holds the note "a". */
async function running(source: string | Database, options?: SqliteOptions): Promise<Engine> {
  const engine = await openEngine({ store: sqliteStore(source, options) });
  unwrap(await engine.create(Note, "a", "ours"));
  return engine;
}

function failure(code: string, message: RegExp): object {
  return { code, message: expect.stringMatching(message) };
}

describe("after a second copy of SQLite has deleted the log", () => {
  test("what is acknowledged is in the file that others see", async () => {
    const path = scratchPath("store.db");
    const engine = await running(path);
    for (const i of range(3)) {
      deleteLogThroughSecondCopy(path);
      unwrap(await engine.create(Note, `b${i}`, "ours"));
    }
    expect(await idsSeenElsewhere(path)).toEqual(["a", "b0", "b1", "b2"]);
  });

  test("another process's commit is read, is not won again, and outlives that process", async () => {
    const path = scratchPath("store.db");
    const engine = await running(path);
    expect(await engine.get(Note, "b")).toBeUndefined();
    deleteLogThroughSecondCopy(path);
    const other = await otherProcess(path);
    expect(await other.call("create", "b")).toBe(true);
    await other.kill();
    expect(await engine.get(Note, "b")).toMatchObject({ state: "theirs" });
    expect(await engine.create(Note, "b", "ours")).toMatchObject({ ok: false });
  });

  test("an idle engine on the same file does not keep the others from going on", async () => {
    const path = scratchPath("store.db");
    const [first, idle] = [await running(path), await openEngine({ store: sqliteStore(path) })];
    deleteLogThroughSecondCopy(path);
    unwrap(await first.create(Note, "b", "ours"));
    deleteLogThroughSecondCopy(path);
    const late = await openEngine({ store: sqliteStore(path) });
    unwrap(await late.create(Note, "c", "ours"));
    unwrap(await idle.create(Note, "d", "ours"));
    expect(await idsSeenElsewhere(path)).toEqual(["a", "b", "c", "d"]);
  });

  test("the application's own connection to the old log is named, until it is closed", async () => {
    const path = scratchPath("store.db");
    const engine = await running(path, { busyTimeoutMs: 30 });
    const own = database(path);
    own.pragma("schema_version");
    deleteLogThroughSecondCopy(path);
    await expect(engine.create(Note, "b", "ours")).rejects.toMatchObject(
      failure("store-busy", /Close this process's other connections/),
    );
    own.close();
    unwrap(await engine.create(Note, "c", "ours"));
    expect(await idsSeenElsewhere(path)).toEqual(["a", "c"]);
  });

  test.each([
    ["close()", false, (child: Child<Commands>) => child.call("close")],
    ["the end of the process", false, (child: Child<Commands>) => child.process.disconnect()],
    ["the end of a process with its own Database", true, (child: Child<Commands>) => child.process.disconnect()],
  ])("%s leaves the next log alone", async (how, borrowed, end) => {
    const path = scratchPath("store.db");
    const stale = await otherProcess(path, borrowed);
    await stale.call("create", "a");
    await stale.call("visitThrough", copyOfDriver());
    expect(existsSync(`${path}-wal`)).toBe(false);
    const crashed = await otherProcess(path);
    await crashed.call("create", "b");
    await crashed.kill();
    await end(stale);
    if (how !== "close()") await stale.exited;
    expect(await idsSeenElsewhere(path)).toEqual(["a", "b"]);
  });

  test("a borrowed Database answers nothing and starts no effect, until it is opened again", async () => {
    const db = database();
    let effects = 0;
    const pay = Note.action("pay", { prepare: () => ({}), commit: () => ({ state: `paid ${++effects}` }) });
    const engine = await openEngine({ store: sqliteStore(db), actions: [pay] });
    unwrap(await engine.create(Note, "a", "ours"));
    const { ref } = unwrap(await engine.prepare(pay, "a"));
    deleteLogThroughSecondCopy(db.name);
    const lost = failure("store-unavailable", /lost its -wal file.*second copy of SQLite.*Close the Database/);
    await expect(engine.commit(ref)).rejects.toMatchObject(lost);
    await expect(engine.get(Note, "a")).rejects.toMatchObject(lost);
    await expect(engine.changes().next()).rejects.toMatchObject(lost);
    expect(effects).toBe(0);

    const crashed = await otherProcess(db.name);
    await crashed.call("create", "b");
    await crashed.kill();
    await expect(sqliteStore(db).open()).rejects.toMatchObject(lost);
    db.close();
    const next = await openEngine({ store: sqliteStore(database(db.name)), actions: [pay] });
    expect(await next.commit(ref)).toMatchObject({ state: "paid 1" });
    expect(await next.get(Note, "b")).toMatchObject({ state: "theirs" });
  });
});

describe("locks that the process drops", () => {
  onLinux.each(["", "-shm"])(
    "by reading store.db%s are taken again, so that nobody deletes the log",
    async (suffix) => {
      const path = scratchPath("store.db");
      const engine = await running(path);
      readFileSync(path + suffix);
      unwrap(await engine.create(Note, "b", "ours"));
      const locks = readFileSync("/proc/locks", "utf8").split("\n");
      expect(locks.filter((line) => line.includes(` ${process.pid} `) && / (128|1073742335)$/.test(line))).toHaveLength(
        2,
      );
      expect(await idsSeenElsewhere(path)).toEqual(["a", "b"]);
      expect(existsSync(`${path}-wal`)).toBe(true);
    },
  );

  test("let another process delete the log, and nothing is lost", async () => {
    const path = scratchPath("store.db");
    const engine = await running(path);
    for (const suffix of ["", "-wal", "-shm"]) copyFileSync(path + suffix, scratchPath("copy"));
    expect(await idsSeenElsewhere(path)).toEqual(["a"]);
    expect(existsSync(`${path}-wal`)).toBe(false);
    unwrap(await engine.create(Note, "b", "ours"));
    expect(await idsSeenElsewhere(path)).toEqual(["a", "b"]);
  });

  onLinux("just after the check cost only the write under way, which is sent again", async () => {
    const path = scratchPath("store.db");
    const engine = await running(path);
    const { prepare } = Handle.prototype;
    const visit = "new (require('better-sqlite3'))(process.argv[1]).exec('CREATE TABLE theirs (x)').close()";
    const connection = await connectTo(sqliteStore(path));
    const late = vi.spyOn(Handle.prototype, "prepare").mockImplementationOnce(function (this: Handle) {
      prepare.call(this);
      readFileSync(path);
      readFileSync(`${path}-shm`);
      execFileSync(process.execPath, ["-e", visit, path], { cwd: ROOT });
    });
    onTestFinished(() => late.mockRestore());
    await expect(connection.write([write(1)])).rejects.toMatchObject(failure("store-unavailable", /during a write/));
    expect(await connection.write([write(1)])).toEqual([true]);
    unwrap(await engine.create(Note, "b", "ours"));
    expect(await idsSeenElsewhere(path)).toEqual(["a", "b"]);
  });

  onLinux("are named for a borrowed Database, even if they went before it was lent", async () => {
    const db = database();
    const engine = await running(db);
    readFileSync(db.name);
    const lost = failure("store-unavailable", /lost its file locks.*with fs/);
    await expect(engine.get(Note, "a")).rejects.toMatchObject(lost);
    await expect(sqliteStore(db).open()).rejects.toMatchObject(lost);
  });

  onLinux("to a second copy of SQLite stop all work while that copy has the file open", async () => {
    const path = scratchPath("store.db");
    const engine = await running(path, { busyTimeoutMs: 30 });
    const second = secondCopy(path).exec("BEGIN IMMEDIATE; CREATE TABLE theirs (x)");
    const shared = failure("store-busy", /also open in this process through a second copy of SQLite/);
    await expect(engine.create(Note, "b", "ours")).rejects.toMatchObject(shared);
    second.exec("COMMIT").close();
    unwrap(await engine.create(Note, "c", "ours"));
    expect(await idsSeenElsewhere(path)).toEqual(["a", "c"]);
  });
});

describe("files that are removed by hand", () => {
  test.each(["-wal", "-shm", "-wal and -shm"])("%s: every commit is kept", async (suffixes) => {
    const path = scratchPath("store.db");
    const engine = await running(path);
    for (const suffix of suffixes.split(" and ")) rmSync(path + suffix);
    unwrap(await engine.create(Note, "b", "ours"));
    expect(await idsSeenElsewhere(path)).toEqual(["a", "b"]);
  });

  test("-wal, from a folder in which nothing had changed for a long time: every commit is kept", async () => {
    const path = scratchPath("store.db");
    const engine = await running(path);
    await sleep(SETTLE_MS + 10);
    unwrap(await engine.create(Note, "b", "ours"));
    rmSync(`${path}-wal`);
    unwrap(await engine.create(Note, "c", "ours"));
    expect(await idsSeenElsewhere(path)).toEqual(["a", "b", "c"]);
  });

  test("a log that another process has replaced is reported, and is not mixed into the new one", async () => {
    const path = scratchPath("store.db");
    await (await running(path)).close();
    const engine = await openEngine({ store: sqliteStore(path) });
    unwrap(await engine.create(Note, "b", "ours"));
    for (const suffix of ["-wal", "-shm"]) rmSync(path + suffix);
    const other = await otherProcess(path);
    await other.call("create", "c");
    await other.kill();
    await expect(engine.get(Note, "b")).rejects.toMatchObject(
      failure("store-corrupt", /commits that the database lacks/),
    );
    await engine.close();
    expect(await idsSeenElsewhere(path)).toEqual(["a", "c"]);
  });

  test("during a write keep it from being acknowledged", async () => {
    const db = database();
    const connection = await connectTo(sqliteStore(db));
    db.function("remove_log", () => rmSync(`${db.name}-wal`));
    db.exec("CREATE TRIGGER trouble AFTER INSERT ON earnest_transactions BEGIN SELECT remove_log(); END");
    await expect(connection.write([write(1)])).rejects.toMatchObject(failure("store-unavailable", /during a write/));
  });

  test.each<[string, (path: string) => void]>([
    ["deleted", (path) => rmSync(path)],
    ["renamed", (path) => renameSync(path, `${path}.old`)],
    [
      "replaced",
      (path) => {
        database(`${path}.new`).exec("CREATE TABLE theirs (x)").close();
        renameSync(`${path}.new`, path);
      },
    ],
  ])("a database that is %s is neither read nor written", async (_, change) => {
    const path = scratchPath("store.db");
    const connection = await connectTo(sqliteStore(path));
    change(path);
    const gone = failure("store-unavailable", /was deleted, renamed or replaced/);
    await expect(connection.write([write(1)])).rejects.toMatchObject(gone);
    await expect(connection.entities({ entity: "", id: "" }, 1)).rejects.toMatchObject(gone);
    await connection.close();
    expect(existsSync(`${path}-wal`)).toBe(true);
  });
});

test("a symbolic link, a shared copy of SQLite and an exclusive lock are no cause for alarm", async () => {
  const [path, link] = [scratchPath("store.db"), scratchPath("link.db")];
  const first = await running(path);
  symlinkSync(path, link);
  const borrowing = await openEngine({ store: sqliteStore(database(link)) });
  await first.close();
  new Sqlite(path).exec("VACUUM").close();
  unwrap(await borrowing.create(Note, "b", "ours"));
  expect(await idsSeenElsewhere(path)).toEqual(["a", "b"]);

  const exclusive = await running(database().exec("PRAGMA locking_mode = EXCLUSIVE"));
  expect(await exclusive.get(Note, "a")).toMatchObject({ state: "ours" });
});
