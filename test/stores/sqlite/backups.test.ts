import type { Database } from "better-sqlite3";
import { defineEntity, unwrap } from "earnest-store";
import { sqliteStore } from "earnest-store/sqlite";
import { expect, test } from "vitest";
import { entry, put } from "../../../src/testing/conformance/entries.js";
import { backUp } from "../../../stores/sqlite/backup.js";
import { openEngine } from "../../support/engines.js";
import { scratchPath } from "../../support/scratch.js";
import { connectTo } from "../connections.js";
import { database } from "./files.js";

const Counter = defineEntity<number>("counter");
const increment = Counter.update("increment", (count) => count + 1);
const actions = [increment];

test.each<[string, (db: Database, path: string) => unknown]>([
  ["VACUUM INTO", (db, path) => db.prepare("VACUUM INTO ?").run(path)],
  ["backup()", (db, path) => db.backup(path)],
])("%s on a store in use gives a store that goes on from that moment", async (_, copy) => {
  const [path, backup] = [scratchPath("store.db"), scratchPath("backup.db")];
  const live = await openEngine({ store: sqliteStore(path), actions });
  await live.create(Counter, "a", 0);
  const { ref } = unwrap(await live.prepare(increment, "a"));
  await copy(database(path), backup);
  await live.commit(ref);
  const { value: later } = await live.changes({ after: (await live.changes().next()).value?.cursor }).next();

  const restored = await openEngine({ store: sqliteStore(backup), actions });
  expect(await restored.get(Counter, "a")).toMatchObject({ revision: 0, pending: { ref } });
  await expect(restored.changes({ after: later?.cursor }).next()).rejects.toMatchObject({ code: "invalid-cursor" });
  expect(await restored.commit(ref)).toMatchObject({ state: 1 });
});

test("the command's backup keeps entries", async () => {
  const [path, backup] = [scratchPath("store.db"), scratchPath("backup.db")];
  const live = await connectTo(sqliteStore(path));
  await live.entries?.write([{ tag: 1, entries: [put("a", 0, { dueAt: 5 })] }]);
  await backUp(path, backup, new AbortController().signal);
  const restored = await connectTo(sqliteStore(backup));
  expect(await restored.entries?.due({ dueBy: 5, limit: 10 })).toEqual([entry("a", 1, { dueAt: 5 })]);
});

test("VACUUM after pruning shrinks the file under a running engine", async () => {
  const path = scratchPath("store.db");
  const engine = await openEngine({ store: sqliteStore(path), actions });
  await engine.create(Counter, "a", 0, { meta: "x".repeat(500_000) });
  await engine.apply(increment, "a");
  await engine.prune({ before: Infinity });
  const db = database(path);
  const pages = (): number => db.pragma("page_count", { simple: true }) as number;
  const before = pages();
  db.exec("VACUUM");
  expect(pages()).toBeLessThan(before / 2);
  await engine.apply(increment, "a");
  expect((await engine.history(Counter, "a")).items.map(({ state }) => state)).toEqual([1, 2]);
});
