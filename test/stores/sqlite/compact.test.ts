import { execFileSync } from "node:child_process";
import { existsSync, statSync, utimesSync, writeFileSync } from "node:fs";
import Database from "better-sqlite3";
import { type Engine, unwrap } from "earnest-store";
import { sqliteStore } from "earnest-store/sqlite";
import { expect, onTestFinished, test, vi } from "vitest";
import { adminOf } from "../../../src/admin/admin.js";
import { isBeingRewritten } from "../../../stores/sqlite/rewrite-notice.js";
import { memoryFolder } from "../../../tools/memory-folder.js";
import { compiled } from "../../support/build.js";
import { bill, byEmail, MARKER, openPeople, Person, setEmail } from "../../support/people.js";
import { Child } from "../../support/processes.js";
import { scratchPath } from "../../support/scratch.js";
import { connectTo } from "../connections.js";
import type { Commands } from "./process.js";

const PEOPLE = Array.from({ length: 400 }, (_, i) => `p${i}`);
const DOOMED = PEOPLE.filter((_, i) => i % 4 === 0);

/** Read by another process, since closing the files here would drop SQLite's locks. */
function markersIn(path: string): number {
  const bytes = execFileSync("cat", [path, `${path}-wal`, `${path}-shm`], { encoding: "latin1", maxBuffer: 2 ** 30 });
  return bytes.split(MARKER).length - 1;
}

function connect(path: string): Database.Database {
  const db = new Database(path);
  onTestFinished(() => void db.close());
  return db;
}

/** Rows of many sizes that grow, move and are pruned, so that pages are split, merged, freed and used again. */
async function churn(engine: Engine): Promise<void> {
  const textOf = (i: number, round: number): string =>
    `${i % 4 === 0 ? MARKER : "others"} `.repeat(1 + ((i * 37 + round * 11) % (i % 50 === 0 ? 900 : 40)));
  await Promise.all(PEOPLE.map((id, i) => engine.create(Person, id, { email: textOf(i, 0) })));
  for (const round of [1, 2]) {
    await Promise.all(PEOPLE.map((id, i) => engine.apply(bill, id, { text: textOf(i, round), outcome: "done" })));
    await Promise.all(PEOPLE.map((id, i) => engine.apply(setEmail, id, textOf(i, round + 2))));
    await engine.find(byEmail, {});
    if (round === 1) await engine.prune({ before: Infinity });
  }
}

test.each(["a path", "a borrowed database"])(
  "on %s, copies in free pages, in unused space and in the log all go, while other connections stay open",
  async (kind) => {
    const path = scratchPath("store.db", memoryFolder());
    const engine = await openPeople(sqliteStore(kind === "a path" ? path : connect(path)));
    await churn(engine);
    const bystander = await openPeople(sqliteStore(path));
    await bystander.list(Person, { limit: 1_000 });

    unwrap(await engine.erase(Person, DOOMED, { compact: false }));
    connect(path).pragma("wal_checkpoint(TRUNCATE)");
    expect(markersIn(path)).toBeGreaterThan(0);
    unwrap(await engine.erase(Person, "p0"));
    expect([markersIn(path), statSync(`${path}-wal`).size < 100_000]).toEqual([0, true]);

    // Its cache had the old pages, and must not write one back.
    await Promise.all(PEOPLE.map((id) => bystander.apply(setEmail, id, "new")));
    expect([markersIn(path), (await engine.list(Person, { limit: 1_000 })).items.length]).toEqual([0, 300]);
    expect(connect(path).pragma("integrity_check", { simple: true })).toBe("ok");
  },
);

test("a reader that keeps the log from being reset is named, and the erasure counts as unfinished", async () => {
  const path = scratchPath("store.db", memoryFolder());
  const engine = await openPeople(sqliteStore(path, { busyTimeoutMs: 50 }));
  unwrap(await engine.create(Person, "ann", { email: MARKER }));
  const reader = connect(path).exec("BEGIN; SELECT * FROM earnest_heads");

  const message = expect.stringMatching(/a reader or a backup in another process.*run it again/);
  await expect(engine.erase(Person, "ann")).rejects.toMatchObject({ code: "store-busy", message });
  expect(markersIn(path)).toBeGreaterThan(0);
  expect((await adminOf(engine).verify(() => {})).problems).toMatchObject([{ kind: "erasure", id: "ann" }]);
  reader.exec("COMMIT");
  unwrap(await engine.erase(Person, "ann"));
  expect(markersIn(path)).toBe(0);
});

test.each(["the same", "another"])(
  "while the file is rewritten, %s connection's reads are answered, and its writes wait",
  async (which) => {
    const path = scratchPath("store.db", memoryFolder());
    const connection = await connectTo(sqliteStore(path, { busyTimeoutMs: 0 }));
    const compactor = which === "another" ? await connectTo(sqliteStore(path)) : connection;
    const other = connect(path).exec("CREATE TABLE ballast AS SELECT zeroblob(40000000) AS bytes");
    other.pragma("busy_timeout = 0");
    const isLocked = (): boolean => {
      try {
        return !other.exec("BEGIN IMMEDIATE; COMMIT");
      } catch {
        return true;
      }
    };
    const entries = [{ key: "k", value: "v", dueAt: null, when: "always" as const }];
    let isDone = false;
    let writing: Promise<boolean[]> | undefined;
    const compacting = compactor.compact?.().finally(() => {
      isDone = true;
    });
    while (!isDone && writing === undefined) {
      await new Promise((resolve) => setTimeout(resolve, 1));
      if (!isLocked()) continue;
      writing = connection.entries?.write([{ tag: 1, entries }]);
      expect(await connection.count({})).toBe(0);
    }
    expect(await writing).toEqual([true]);
    await compacting;
    expect(existsSync(`${path}-rewrite`)).toBe(false);
  },
);

test("a rewrite on a borrowed database gives notice too, and still gives up on another's lock", async () => {
  const path = scratchPath("store.db", memoryFolder());
  const db = connect(path);
  const connection = await connectTo(sqliteStore(db, { busyTimeoutMs: 150 }));
  const exec = db.exec.bind(db);
  let hadNotice = false;
  db.exec = (sql) => {
    if (sql.startsWith("VACUUM")) hadNotice = isBeingRewritten(path);
    return exec(sql);
  };
  await connection.compact?.();
  expect([hadNotice, existsSync(`${path}-rewrite`)]).toEqual([true, false]);
  connect(path).exec("BEGIN IMMEDIATE");
  await expect(connection.compact?.()).rejects.toMatchObject({ code: "store-busy" });
  expect(existsSync(`${path}-rewrite`)).toBe(false);
});

test("a notice that a crash has left lapses, and the next rewrite takes it away", async () => {
  const path = scratchPath("store.db", memoryFolder());
  const connection = await connectTo(sqliteStore(path, { busyTimeoutMs: 0 }));
  const soon = new Date(Date.now() + 100);
  writeFileSync(`${path}-rewrite`, "");
  utimesSync(`${path}-rewrite`, soon, soon);
  const other = connect(path).exec("BEGIN IMMEDIATE");
  await expect(connection.prune([], [])).rejects.toMatchObject({ code: "store-busy" });
  other.exec("COMMIT");
  await connection.compact?.();
  expect(existsSync(`${path}-rewrite`)).toBe(false);
});

test("compactions that are asked for together share one rewrite, and a later one gets its own", async () => {
  const path = scratchPath("store.db", memoryFolder());
  const connection = await connectTo(sqliteStore(path));
  // Each VACUUM adds one.
  const rewrites = (): number => Number(connect(path).pragma("schema_version", { simple: true }));
  const before = rewrites();
  const together = [connection.compact?.(), connection.compact?.(), connection.compact?.()];
  await connection.count({});
  await Promise.all([...together, connection.compact?.(), connection.compact?.()]);
  expect(rewrites() - before).toBe(2);
});

test("an erasure ends although a preloaded module, such as a monitoring agent, keeps a timer in its thread", async () => {
  const agent = scratchPath("agent.cjs");
  const inThread = `fs.writeFileSync(__filename + ".ran", ""), setInterval(() => {}, 1000)`;
  writeFileSync(agent, `const fs = require("fs"); if (!require("worker_threads").isMainThread) ${inThread};`);
  vi.stubEnv("NODE_OPTIONS", `--require ${JSON.stringify(agent)}`);
  const child = new Child<Commands>(compiled("test/stores/sqlite/process.ts"), scratchPath("store.db"));
  vi.unstubAllEnvs();
  onTestFinished(() => child.kill());
  await child.ready;
  await child.call("open");
  await child.call("create", "ann");
  expect([await child.call("erase", "ann"), existsSync(`${agent}.ran`)]).toEqual([true, true]);
});
