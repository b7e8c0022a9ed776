import { memoryStore } from "earnest-store/memory";
import { sqliteStore } from "earnest-store/sqlite";
import type { StoreConnection, Write } from "earnest-store/store";
import fc from "fast-check";
import { expect, test } from "vitest";
import * as kit from "../../../src/testing/conformance/kit.js";
import { scratchPath } from "../../support/scratch.js";
import { connectTo } from "../connections.js";
import { database } from "./files.js";

const { applyAll, chain, change, changed, hold, key, range, readEntity, ref, write } = kit;
const IDS = ["a", "b", "c"];
const ROWS = { entities: IDS.map((id) => key(id)), refs: range(6, 1).map(ref), keys: ["k0", "k1", "k2"] };

const intent = fc.record({
  number: fc.integer({ min: 1, max: 6 }),
  ids: fc.subarray(IDS),
  commits: fc.boolean(),
  stale: fc.constantFrom("nothing", "nothing", "nothing", "head", "transaction"),
});
const step = fc.record({
  // Mostly one connection, since its cache lives only while the other is quiet.
  by: fc.constantFrom(0, 0, 0, 1),
  intents: fc.array(intent, { maxLength: 3 }),
  prunes: fc.option(fc.integer({ min: 1, max: 6 }), { freq: 2 }),
});
type Intent = typeof intent extends fc.Arbitrary<infer Value> ? Value : never;

async function writeFor(model: StoreConnection, { number, ids, commits, stale }: Intent, tag: number): Promise<Write> {
  const { entities, refs } = await model.read({ entities: ids.map((id) => key(id)), refs: [ref(number)], keys: [] });
  const heads = ids.map((id, i) => {
    const { revision = -1, tag = 0 } = entities[i] ?? {};
    const expectedTag = stale === "head" ? 0 : tag;
    return commits ? change(id, revision + 1, expectedTag) : hold(id, revision, expectedTag, ref(number));
  });
  const expectedTag = stale === "transaction" ? 0 : (refs[0]?.tag ?? 0);
  const status = commits ? {} : { status: "prepared", dueAt: 1 };
  return write(number, { expectedTag, tag, heads, key: `k${number % 3}`, ...status });
}

test("two connections that write, prune and read in any order agree with the memory store", async () => {
  const store = sqliteStore(scratchPath("store.db"), { synchronous: "normal" });
  const connections = [await connectTo(store), await connectTo(store)];
  const model = await connectTo(memoryStore());
  let tag = 0;
  for (const { by, intents, prunes } of fc.sample(step, { seed: 1, numRuns: 1_000 })) {
    const connection = connections[by] as StoreConnection;
    const writes = await Promise.all(intents.map((each) => writeFor(model, each, ++tag)));
    expect(await connection.write(writes)).toEqual(await model.write(writes));
    if (prunes !== null) for (const each of [connection, model]) await each.prune([ref(prunes)], []);
    expect({ ...(await connection.read(ROWS)), now: 0 }).toEqual({ ...(await model.read(ROWS)), now: 0 });
  }
  const revisions = await model.history(key("a"), 0, 9_999);
  expect(revisions.length).toBeGreaterThan(50);
  expect(await connections[0]?.history(key("a"), 0, 9_999)).toEqual(revisions);
});

test("a change made with plain SQL is seen at once, by reads and by conditions", async () => {
  const store = sqliteStore(scratchPath("store.db"));
  const connection = await connectTo(store);
  await applyAll(connection, ...chain(["a"], 1));
  const other = database(store.name).exec("UPDATE earnest_revisions SET state = '7'");
  expect(await readEntity(connection, "a")).toMatchObject({ state: "7" });
  other.exec("UPDATE earnest_heads SET tag = 99");
  expect(await connection.write([write(2, { heads: [change("a", 1, 1)] })])).toEqual([false]);
});

test("a batch that is rolled back leaves no trace", async () => {
  const store = sqliteStore(scratchPath("store.db"));
  const connection = await connectTo(store);
  database(store.name).exec(`CREATE TRIGGER trouble BEFORE INSERT ON earnest_transactions WHEN new.key = 'bad'
    BEGIN SELECT RAISE(FAIL, 'trouble'); END`);
  await applyAll(connection, ...chain(["a"], 1));
  const before = await kit.dump(connection);
  const next = write(2, { status: "prepared", dueAt: 1, heads: [change("a", 1, 1)] });
  await expect(connection.write([next, write(3, { key: "bad" })])).rejects.toThrow("trouble");
  expect(await kit.dump(connection)).toEqual(before);
  await applyAll(connection, next);
  expect(await connection.history(key("a"), 0, 9)).toHaveLength(2);
});

test("more rows than the cache holds stay correct", async () => {
  const connection = await connectTo(sqliteStore(scratchPath("store.db")));
  const numbers = range(10_500, 1);
  const holds = numbers.map((n) => write(n, { dueAt: 1, heads: [hold(String(n), -1, 0, ref(n))] }));
  await applyAll(connection, ...holds);
  expect(await connection.write(holds.slice(0, 2))).toEqual([false, false]);
  await applyAll(connection, ...numbers.map((n) => write(n, { expectedTag: n, heads: [change(String(n), 0, n)] })));
  expect(await readEntity(connection, "1")).toEqual(changed("1", 0, 1));
});
