import { defineEntity } from "earnest-store";
import { sqliteStore } from "earnest-store/sqlite";
import type { EntryTable, StoreConnection } from "earnest-store/store";
import { expect, test, vi } from "vitest";
import type { DueConnection } from "../../../src/store/due.js";
import { drop, put } from "../../../src/testing/conformance/entries.js";
import { applyAll, chain, key, range, ref, write } from "../../../src/testing/conformance/kit.js";
import { openEngine } from "../../support/engines.js";
import { connectTo } from "../connections.js";
import { database } from "./files.js";

/** A store with some rows, and a way to learn how SQLite runs the queries behind a call. */
async function observed() {
  const db = database(":memory:");
  const store = sqliteStore(db);
  const connection = await connectTo(store);
  await applyAll(connection, ...chain(["a"], 100), write(101, { status: "aborted" }));
  const statements = Object.getPrototypeOf(db.prepare("SELECT 1")) as Record<"get" | "all" | "run", () => unknown>;

  async function queriesOf(call: () => Promise<unknown>): Promise<{ sql: string; parameters: unknown[] }[]> {
    const spies = (["get", "all", "run"] as const).map((method) => vi.spyOn(statements, method));
    await call();
    const queries = spies.flatMap(({ mock }) =>
      mock.calls.map((parameters, i) => ({ sql: (mock.contexts[i] as { source: string }).source, parameters })),
    );
    for (const spy of spies) spy.mockRestore();
    return queries;
  }

  async function plansOf(call: () => Promise<unknown>): Promise<string[]> {
    return (await queriesOf(call))
      .filter(({ sql }) => /^(SELECT|WITH|DELETE|UPDATE)/.test(sql))
      .flatMap(({ sql, parameters }) => db.prepare(`EXPLAIN QUERY PLAN ${sql}`).all(...parameters))
      .map((row) => (row as { detail: string }).detail);
  }
  return { db, store, connection, queriesOf, plansOf };
}

/** The different ways in which the plans reach a table. */
function accesses(plans: string[]): string[] {
  return [...new Set(plans.filter((line) => /^(SCAN|SEARCH) (earnest_|[hr] )/.test(line)))].sort();
}

test("idle recovery seeks straight to what is due", async () => {
  const { store, plansOf } = await observed();
  const engine = await openEngine({ store });
  const found = accesses(await plansOf(() => engine.recover()));
  expect(found).not.toEqual([]);
  for (const line of found)
    expect(line).toMatch(
      /INDEX earnest_statuses \(status=\? AND .*due_at<\?\)|INDEX earnest_entry_times \(.*due_at<\?\)|rowid=|ref=\?/,
    );
});

test("a later page of what is due is a seek in the index, and needs no sorting", async () => {
  const { connection, plansOf } = await observed();
  const query = { status: "prepared", dueBy: 9, after: { dueAt: 5, ref: ref(1) }, limit: 10 };
  expect(await plansOf(() => (connection as DueConnection).due(query))).toEqual([
    "SEARCH earnest_transactions USING COVERING INDEX earnest_statuses (status=? AND (due_at,ref)>(?,?) AND due_at<?)",
  ]);
});

test("history starts from a landmark or the head, and follows links", async () => {
  const { connection, plansOf } = await observed();
  expect(accesses(await plansOf(() => connection.history(key("a"), 40, 50)))).toEqual([
    "SEARCH earnest_heads USING INDEX sqlite_autoindex_earnest_heads_1 (entity=? AND id=?)",
    "SEARCH earnest_revisions USING COVERING INDEX earnest_landmarks (entity=? AND id=? AND revision>?)",
    "SEARCH earnest_revisions USING INTEGER PRIMARY KEY (rowid=?)",
  ]);
});

test("history never walks down from the head to an old page", async () => {
  const db = database(":memory:");
  const connection = await connectTo(sqliteStore(db));
  await applyAll(connection, ...chain(["a"], 200));
  db.exec("UPDATE earnest_revisions SET previous = NULL WHERE revision > 63");
  expect((await connection.history(key("a"), 40, 50)).map(({ revision }) => revision)).toEqual(range(11, 40));
});

test.each([false, true])("a page of aborted transactions is a seek (descending: %s)", async (descending) => {
  const { connection, plansOf } = await observed();
  const plans = await plansOf(() => connection.transactions({ status: "aborted", descending, limit: 10 }));
  // The rows without a time, which may be millions, need no sorting.
  const seek = plans.findIndex((line) => line.endsWith("earnest_statuses (status=? AND due_at=? AND ref>? AND ref<?)"));
  expect(seek).not.toBe(-1);
  expect(plans[seek + 1]).not.toContain("TEMP B-TREE");
  for (const line of accesses(plans)) expect(line).toMatch(/INDEX earnest_statuses \(status=\? AND due_at|rowid=/);
});

test.each([{}, { status: "committed" }, { status: "aborted" }, { status: "committed", dueBy: 1 }])(
  "counting %j reads only indexes",
  async (filter) => {
    const { connection, plansOf } = await observed();
    const found = accesses(await plansOf(() => connection.count(filter)));
    expect(found).not.toEqual([]);
    for (const line of found) expect(line).toMatch(/^SEARCH .* USING COVERING INDEX/);
  },
);

test.each<[string, (connection: StoreConnection) => Promise<unknown>]>([
  ["read", (connection) => connection.read({ entities: [key("a")], refs: [ref(1)], keys: ["k"] })],
  ["write", (connection) => connection.write([...chain(["a"], 1), write(200, { key: "k" })])],
  ["entities", (connection) => connection.entities(key("a"), 10)],
  ["feed", (connection) => connection.feed(50, 10)],
  ["transactions", (connection) => connection.transactions({ descending: true, contains: "pay", limit: 10 })],
  ["prune", (connection) => connection.prune([ref(1)], [1])],
])("%s neither scans a table nor sorts", async (_, call) => {
  const { connection, plansOf } = await observed();
  const plans = await plansOf(() => call(connection));
  expect(plans).not.toEqual([]);
  // The table of the store's marks has one row.
  expect(plans.filter((line) => /^SCAN (?!earnest_store)|TEMP B-TREE/.test(line))).toEqual([]);
});

const RANGE = { from: "a", to: "b" };
const IN_RANGE = "INDEX earnest_entry_keys (key>? AND key<?)";

test.each<[string, (entries: EntryTable) => Promise<unknown>, string]>([
  ["get", (entries) => entries.get(["a"]), "INDEX earnest_entry_keys (key=?)"],
  ["scan", (entries) => entries.scan({ ...RANGE, limit: 10 }), IN_RANGE],
  ["scan downward", (entries) => entries.scan({ ...RANGE, descending: true, limit: 10 }), IN_RANGE],
  ["count", (entries) => entries.count(RANGE), `COVERING ${IN_RANGE}`],
  [
    "due",
    (entries) => entries.due({ dueBy: 9, after: { dueAt: 5, key: "a" }, limit: 10 }),
    "INDEX earnest_entry_times ((due_at,key)>(?,?) AND due_at<?)",
  ],
])("%s of entries is one seek, and needs no sorting", async (_, call, index) => {
  const { connection, plansOf } = await observed();
  expect(await plansOf(() => call(connection.entries as EntryTable))).toEqual([
    `SEARCH earnest_entries USING ${index}`,
  ]);
});

test("a write seeks its entries, and one without any leaves their table alone", async () => {
  const { connection, plansOf } = await observed();
  const ofEntries = async (each: ReturnType<typeof write>): Promise<string[]> =>
    accesses(await plansOf(() => connection.write([each]))).filter((line) => line.includes("earnest_entries"));
  expect(await ofEntries(write(200))).toEqual([]);
  const found = await ofEntries(write(201, { entries: [put("a", "if-new"), drop("b", 0)] }));
  expect(found).not.toEqual([]);
  for (const line of found) expect(line).toMatch(/INDEX earnest_entry_keys \(key=\?\)/);
});

test("a search for rare text crosses its strides without missing or repeating a row", async () => {
  const connection = await connectTo(sqliteStore(":memory:"));
  const rare = [1, 2, 20_000, 20_001, 20_002, 20_003, 20_004, 40_001, 40_002, 40_003, 40_004];
  const writes = range(40_004, 1).map((n) => write(n, { actions: rare.includes(n) ? "rare" : "" }));
  await connection.write(writes);
  const search = async (descending: boolean, limit: number) =>
    (await connection.transactions({ contains: "rare", descending, limit })).map(({ tag }) => tag);
  expect(await search(false, 99)).toEqual(rare);
  expect(await search(true, 99)).toEqual(rare.toReversed());
  expect(await search(false, 5)).toEqual(rare.slice(0, 5));
});

test("no statement of a batch can abort, so SQLite keeps no journal to undo one", async () => {
  const ABORT = 2;
  const { db, store, connection, queriesOf } = await observed();
  const Order = defineEntity<number>("order");
  const pay = Order.action("pay", { prepare: () => null, commit: async (count) => ({ state: count + 1 }) });
  const engine = await openEngine({ store, actions: [pay] });
  const ids = range(20).map(String);
  const queries = await queriesOf(async () => {
    await Promise.all(ids.map((id) => engine.create(Order, id, 0)));
    await Promise.all(ids.map((id) => engine.apply(pay, id, undefined, { key: id })));
    await applyAll(connection, write(102, { entries: ids.map((id) => put(id)) }));
  });
  const writes = queries.filter(({ sql }) => /^(INSERT|UPDATE)/.test(sql));
  const aborts = writes.filter(({ sql, parameters }) =>
    db
      .prepare<unknown[], { opcode: string; p2: number }>(`EXPLAIN ${sql}`)
      .all(...parameters)
      .some(({ opcode, p2 }) => opcode.startsWith("Halt") && p2 === ABORT),
  );
  expect(writes).not.toEqual([]);
  expect(aborts.map(({ sql }) => sql)).toEqual([]);
});
