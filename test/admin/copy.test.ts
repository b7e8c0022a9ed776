import { copyFileSync, existsSync, readFileSync, symlinkSync } from "node:fs";
import {
  type Change,
  type CopyProgress,
  copyStore,
  createEngine,
  defineEntity,
  type Engine,
  type Store,
  unwrap,
} from "earnest-store";
import { memoryStore } from "earnest-store/memory";
import { sqliteStore } from "earnest-store/sqlite";
import type { LoadedRows, StoreConnection } from "earnest-store/store";
import { describe, expect, test } from "vitest";
import { applyAll, change, dump, range, ref, write } from "../../src/testing/conformance/kit.js";
import { altered, using } from "../stores/connections.js";
import { backends, durableBackends } from "../support/backends.js";
import { gate, openEngine } from "../support/engines.js";
import { scratchPath } from "../support/scratch.js";

const Order = defineEntity<{ total: number; paid?: boolean }>("order");
const add = Order.update("add", (state, cents: number) => ({ ...state, total: state.total + cents }));
const pay = Order.action("pay", {
  prepare: (state) => ({ cents: state.total }),
  commit: (state, plan) => ({ state: { ...state, paid: true }, result: plan.cents }),
});
const jam = Order.action("jam", {
  retry: { attempts: 1 },
  prepare: () => ({}),
  commit(): never {
    throw new Error("The gateway is down.");
  },
});
const actions = [add, pay, jam];
const pairs = backends.flatMap((from) => backends.map((to) => ({ from, to, pair: `${from.name} to ${to.name}` })));
const contents = (store: Store) => using(store, dump);

async function withEngine<Result>(store: Store, work: (engine: Engine) => Promise<Result>): Promise<Result> {
  const engine = await createEngine({ store, actions, recovery: false });
  return work(engine).finally(() => engine.close());
}

async function take(engine: Engine, count: number, after?: string): Promise<Change[]> {
  const taken: Change[] = [];
  for await (const change of engine.changes({ after })) if (taken.push(change) === count) break;
  return taken;
}

/** Leaves one of everything in the store. */
function seed(store: Store) {
  return withEngine(store, async (engine) => {
    for (const id of ["old", "held", "parked", "gone", "é😀"]) await engine.create(Order, id, { total: 1 });
    await engine.apply(add, "old", 1);
    await engine.apply(add, "gone", 1);
    const cursors = (await take(engine, 7)).map(({ cursor }) => cursor);
    await engine.prune({ before: Infinity });

    const keyed = unwrap(await engine.apply(add, "old", 5, { key: "once", meta: { by: "till" } }));
    await engine.remove(Order, "gone");
    await engine.abort({ key: "cancelled" });
    const held = unwrap(await engine.prepareAll([pay.on("held"), Order.create("unborn", { total: 0 })])).ref;
    await engine.apply(jam, "parked");
    const [parked] = (await engine.transactions({ status: "parked" })).items;
    return { keyed, held, parked: parked?.ref as string, pruned: cursors[0], cursor: cursors[6] };
  });
}

/** Fails at the given call to `load` or `prune`, before it takes effect or after. */
function interrupted(store: Store, failAt: number): Store {
  let points = 0;
  const around = async (work: () => Promise<void>): Promise<void> => {
    if (points++ === failAt) throw new Error("Interrupted.");
    await work();
    if (points++ === failAt) throw new Error("Interrupted.");
  };
  return altered(store, (real) => ({
    load: (...args) => around(() => real.load(...args)),
    prune: (...args) => around(() => real.prune(...args)),
  }));
}

/** Copies everything, and stops before the target is marked as finished. */
async function leaveUnfinished(source: Store, target: Store): Promise<void> {
  const onProgress = ({ phase }: CopyProgress): void => {
    if (phase === "verifying") throw new Error("Stopped.");
  };
  await expect(copyStore(source, target, { onProgress })).rejects.toThrow("Stopped.");
}

/** Prunes past what an earlier copy holds of "old", and uses a pruned key again. */
function churn(store: Store): Promise<void> {
  return withEngine(store, async (engine) => {
    for (const cents of range(3)) await engine.apply(add, "old", cents);
    await engine.prune({ before: Infinity });
    unwrap(await engine.create(Order, "new", { total: 0 }, { key: "once" }));
  });
}

describe.each(pairs)("$pair", ({ from, to }) => {
  test("every row arrives, the source stays as it was, and a second run only verifies", async () => {
    const [source, target] = [from.create(), to.create()];
    await seed(source);
    const before = await contents(source);
    const report = await copyStore(source, target);
    expect(report).toEqual({ entities: 6, revisions: 7, transactions: 5 });
    expect(await contents(target)).toEqual(before);
    expect(await contents(source)).toEqual(before);
    expect(await copyStore(source, interrupted(target, 0))).toEqual(report);
  });

  test("holds, parked transactions, keys and tombstones go on working", async () => {
    const [source, target] = [from.create(), to.create()];
    const { keyed, held, parked } = await seed(source);
    const history = await withEngine(source, (engine) => engine.history(Order, "old"));
    await copyStore(source, target);

    const engine = await openEngine({ store: target, actions });
    expect(await engine.history(Order, "old")).toEqual(history);
    expect(history.items.map(({ revision }) => revision)).toEqual([1, 2]);
    expect(await engine.commit(held)).toMatchObject({ steps: [{ state: { paid: true }, result: 1 }, { revision: 0 }] });
    const verdict = { as: "done", state: { total: 9 } } as const;
    expect(await engine.resolve(parked, verdict)).toMatchObject({ status: "committed" });
    expect(await engine.apply(add, "old", 5, { key: "once" })).toEqual(keyed);
    expect(await engine.apply(add, "old", 5, { key: "cancelled" })).toMatchObject({ error: { kind: "aborted" } });
    expect(await engine.get(Order, "gone")).toBeUndefined();
    expect(await engine.create(Order, "gone", { total: 0 })).toMatchObject({ revision: 3 });
  });

  test("a rerun finishes a copy whose source was used and pruned meanwhile", async () => {
    const [source, target] = [from.create(), to.create()];
    await seed(source);
    await leaveUnfinished(source, target);
    await churn(source);
    await copyStore(source, target);
    expect(await contents(target)).toEqual(await contents(source));
  });

  test("a feed cursor goes on where it was, and one into pruned history still fails", async () => {
    const [source, target] = [from.create(), to.create()];
    const { cursor, pruned } = await seed(source);
    const expected = await withEngine(source, (engine) => take(engine, 2, cursor));
    await copyStore(source, target);

    const engine = await openEngine({ store: target, actions });
    await engine.create(Order, "later", { total: 0 });
    expect(await take(engine, 3, cursor)).toEqual([...expected, expect.objectContaining({ id: "later" })]);
    await expect(take(engine, 1, pruned)).rejects.toMatchObject({ code: "pruned" });
  });
});

// A source is only read, so what an interruption leaves behind depends on the target alone.
describe.each(backends)("interruptions on $name", (to) => {
  test("a copy interrupted at any point is refused by engines, and finished by a rerun", async () => {
    const source = memoryStore();
    await seed(source);
    const expected = await contents(source);
    // Five loads: the claim, three kinds of row, and the end.
    for (const point of range(10)) {
      const target = to.create();
      await expect(copyStore(source, interrupted(target, point))).rejects.toThrow("Interrupted.");
      if (point > 0 && point < 9) await expect(createEngine({ store: target })).rejects.toThrow("unfinished copy");
      await copyStore(source, target);
      expect(await contents(target)).toEqual(expected);
    }
  });

  test("a rerun catches up with a source that was used and pruned, even if it too is interrupted", async () => {
    const [source, target] = [memoryStore(), to.create()];
    const { held } = await seed(source);
    await leaveUnfinished(source, target);
    await withEngine(source, (engine) => engine.commit(held));
    await churn(source);
    for (const point of range(10)) {
      await expect(copyStore(source, interrupted(target, point))).rejects.toThrow("Interrupted.");
    }
    await copyStore(source, target);
    expect(await contents(target)).toEqual(await contents(source));
    const history = (store: Store) => withEngine(store, (engine) => engine.history(Order, "old"));
    expect(await history(target)).toEqual(await history(source));
  });
});

describe("a source that changes during the copy", () => {
  const changes: Record<string, (engine: Engine, held: string) => Promise<unknown>> = {
    "a commit": (engine) => engine.apply(add, "old", 1),
    "a hold": (engine) => engine.prepare(pay, "old"),
    "an abort": (engine, held) => engine.abort(held),
    pruning: (engine) => engine.prune({ before: Infinity }),
  };

  test.each(Object.entries(changes))("%s at any moment fails it, and a rerun finishes it", async (_, change) => {
    // Each of the two phases reports its start and three kinds of row.
    for (const moment of range(8)) {
      const [source, target] = [memoryStore(), memoryStore()];
      const { held } = await seed(source);
      let calls = 0;
      const onProgress = () => calls++ === moment && withEngine(source, (engine) => change(engine, held));
      await expect(copyStore(source, target, { onProgress })).rejects.toMatchObject({
        code: "store-busy",
        message: expect.stringMatching(/changed during the copy.*run the copy again/),
      });
      await expect(createEngine({ store: target })).rejects.toThrow("unfinished copy");
      await copyStore(source, target);
      expect(await contents(target)).toEqual(await contents(source));
    }
  });

  test("a renewed lease, which changes no count, fails it too", async () => {
    const source = memoryStore();
    const running = write(1, { status: "committing", dueAt: 1 });
    await using(source, (connection) => applyAll(connection, running, write(2)));
    const renew = (connection: StoreConnection) => connection.write([{ ...running, expectedTag: 1, tag: 3, dueAt: 2 }]);
    const onProgress = ({ phase }: CopyProgress) => phase === "verifying" && using(source, renew);
    await expect(copyStore(source, memoryStore(), { onProgress })).rejects.toThrow("changed during the copy");
  });

  test("a key that is pruned and used again between two loads is reported as a change", async () => {
    const source = memoryStore();
    const writes = range(2_500, 1).map((n) => write(n, { key: `k${n}` }));
    await using(source, (connection) => applyAll(connection, ...writes));
    const reuse = async (connection: StoreConnection): Promise<void> => {
      await connection.prune([ref(1)], []);
      await applyAll(connection, write(9_000, { key: "k1" }));
    };
    const onProgress = ({ transactions }: CopyProgress) => transactions === 2_000 && using(source, reuse);
    const target = sqliteStore(scratchPath("target.db"));
    await expect(copyStore(source, target, { onProgress })).rejects.toThrow("changed during the copy");
    expect(await copyStore(source, target)).toMatchObject({ transactions: 2_500 });
  });
});

describe.each(backends)("refusals on $name", (backend) => {
  async function expectRefusal(source: Store, target: Store, message: string): Promise<void> {
    const before = [await contents(source), await contents(target)];
    await expect(copyStore(source, target)).rejects.toThrow(message);
    expect([await contents(source), await contents(target)]).toEqual(before);
  }

  test("a target with an entity, or with only a key, is left as it was", async () => {
    const [source, withEntity, withKey] = [memoryStore(), backend.create(), backend.create()];
    await seed(source);
    await withEngine(withEntity, async (engine) => {
      await engine.create(Order, "theirs", { total: 0 });
      await engine.prune({ before: Infinity });
    });
    await withEngine(withKey, (engine) => engine.abort({ key: "theirs" }));
    await expectRefusal(source, withEntity, "holds other data");
    await expectRefusal(source, withKey, "holds other data");
  });

  test("a store is not copied onto itself", async () => {
    const store = backend.create();
    await seed(store);
    await expectRefusal(store, store, "is the source itself");
  });

  test("a copy that another run has overtaken cannot undo what was committed since", async () => {
    const [source, target] = [memoryStore(), backend.create()];
    const { held } = await seed(source);
    let used: unknown;
    const overtake = async (): Promise<void> => {
      if (used) return;
      await copyStore(source, target);
      await withEngine(target, (engine) => engine.abort(held));
      used = await contents(target);
    };
    await expect(copyStore(source, target, { onProgress: overtake })).rejects.toThrow("has taken over");
    expect(await contents(target)).toEqual(used);
  });

  test("a stalled run that wakes after a later one has verified its rows cannot spoil them", async () => {
    const [source, target] = [memoryStore(), backend.create()];
    const { held } = await seed(source);
    const [stalled, wake] = [gate(), gate()];
    const slow = altered(target, (real) => ({
      async load(rows, run) {
        if (rows.transactions) await Promise.all([stalled.open(), wake.opened]);
        await real.load(rows, run);
      },
    }));
    const first = copyStore(source, slow).catch((error) => error);
    await stalled.opened;
    await withEngine(source, (engine) => engine.commit(held));
    const onProgress = ({ phase, entities }: CopyProgress) =>
      phase === "verifying" && entities > 0 && Promise.all([wake.open(), first]);
    await copyStore(source, target, { onProgress });
    expect(await first).toBeInstanceOf(Error);
    expect(await contents(target)).toEqual(await contents(source));
  });

  test("of two sources that find the target empty, only one gets it", async () => {
    const [source, other, target] = [memoryStore(), memoryStore(), backend.create()];
    await seed(source);
    await seed(other);
    const late = altered(target, (real) => ({
      load: (...args) => leaveUnfinished(other, target).then(() => real.load(...args)),
    }));
    await expect(copyStore(source, late)).rejects.toThrow("has taken over");
    await copyStore(other, target);
    expect(await contents(target)).toEqual(await contents(other));
  });

  test("a finished copy that has been used since is neither overwritten nor copied back", async () => {
    const [source, target] = [memoryStore(), backend.create()];
    const { held } = await seed(source);
    await copyStore(source, target);
    await withEngine(target, (engine) => engine.abort(held));
    await expectRefusal(source, target, "has changed since");
    await expectRefusal(target, source, "has changed since");
  });

  test("an unfinished copy is neither a source nor a target for another store", async () => {
    const [source, other, unfinished] = [memoryStore(), memoryStore(), backend.create()];
    await seed(source);
    await seed(other);
    await leaveUnfinished(source, unfinished);
    await expectRefusal(other, unfinished, "an unfinished copy of another store");
    await expectRefusal(unfinished, memoryStore(), "Finish that copy first");
  });

  test("a missing source is not created, and neither is the target", async () => {
    const [source, path] = [backend.create(), scratchPath("target.db")];
    await expect(copyStore(source, sqliteStore(path))).rejects.toMatchObject({ code: "store-missing" });
    await expect(source.open({ create: false })).rejects.toMatchObject({ code: "store-missing" });
    expect(existsSync(path)).toBe(false);
  });
});

test("a file is not copied onto itself under another name", async () => {
  const [path, link] = [scratchPath("store.db"), scratchPath("link.db")];
  await seed(sqliteStore(path));
  symlinkSync(path, link);
  const before = readFileSync(path);
  await expect(copyStore(sqliteStore(path), sqliteStore(link))).rejects.toThrow("is the source itself");
  expect(readFileSync(path).equals(before)).toBe(true);
});

test("a store is copied to another prefix in its own file, and a rerun verifies that", async () => {
  const path = scratchPath("store.db");
  const [source, target] = [sqliteStore(path), sqliteStore(path, { prefix: "next_" })];
  await seed(source);
  expect(await copyStore(source, target)).toEqual(await copyStore(source, target));
  expect(await contents(target)).toEqual(await contents(source));
});

test("an unfinished copy is not overwritten from an older backup of its source", async () => {
  const [path, backup, target] = [scratchPath("store.db"), scratchPath("backup.db"), memoryStore()];
  await seed(sqliteStore(path));
  copyFileSync(path, backup);
  await withEngine(sqliteStore(path), (engine) => engine.apply(add, "old", 1));
  await leaveUnfinished(sqliteStore(path), target);
  await expect(copyStore(sqliteStore(backup), target)).rejects.toThrow("holds other data");
});

test.each<[string, (rows: LoadedRows) => LoadedRows]>([
  ["revisions", (rows) => ({ ...rows, revisions: rows.revisions?.map((row) => ({ ...row, at: row.at + 1 })) })],
  ["entities", (rows) => ({ ...rows, heads: rows.heads?.map((row) => ({ ...row, holder: null })) })],
  ["transactions", (rows) => ({ ...rows, transactions: rows.transactions?.slice(1) })],
])("verification notices a target that spoils its %s", async (kind, spoil) => {
  const source = memoryStore();
  const target = altered(memoryStore(), (real) => ({ load: (rows) => real.load(spoil(rows)) }));
  await seed(source);
  await expect(copyStore(source, target)).rejects.toMatchObject({
    code: "store-corrupt",
    message: expect.stringContaining(`The ${kind} in`),
  });
  await expect(createEngine({ store: target })).rejects.toThrow("unfinished copy");
});

test.each(durableBackends)("thousands of rows go to $name and back, with progress on the way", async (backend) => {
  const [source, middle, target] = [memoryStore(), backend.create(), memoryStore()];
  const writes = range(2_100, 1).map((n) => write(n, { part: "p", partCount: 1, heads: [change(String(n), 0, 0)] }));
  await using(source, (connection) => applyAll(connection, ...writes));
  const seen: CopyProgress[] = [];
  const report = await copyStore(source, middle, { onProgress: (progress) => seen.push(progress) });
  await copyStore(middle, target);
  expect(await contents(target)).toEqual(await contents(source));
  expect(report).toEqual({ entities: 2_100, revisions: 2_100, transactions: 2_100 });
  expect(seen).toContainEqual({ phase: "copying", entities: 0, revisions: 2_000, transactions: 2_100 });
  expect(seen.at(-1)).toEqual({ phase: "verifying", ...report });
});

test("states of 1 MiB are read and loaded a few at a time", async () => {
  const source = memoryStore();
  const contents = { state: JSON.stringify("x".repeat(2 ** 20 - 2)), version: 1 };
  const writes = range(40, 1).map((n) => write(n, { heads: [change(String(n), 0, 0, { change: contents })] }));
  await using(source, (connection) => applyAll(connection, ...writes));
  const sizes: number[] = [];
  const metered = (store: Store): Store =>
    altered(store, (real) => ({
      feed: (after, limit) => real.feed(after, sizes.push(limit) && limit),
      entities: (from, limit) => real.entities(from, sizes.push(limit) && limit),
      async load(rows) {
        sizes.push(rows.revisions?.length ?? rows.heads?.length ?? 0);
        await real.load(rows);
      },
    }));
  expect(await copyStore(metered(source), metered(memoryStore()))).toMatchObject({ revisions: 40 });
  expect(Math.max(...sizes)).toBe(4);
});

test("an empty store can be copied", async () => {
  const [source, target] = [memoryStore(), memoryStore()];
  const expected = await contents(source);
  expect(await copyStore(source, target)).toEqual({ entities: 0, revisions: 0, transactions: 0 });
  expect(await contents(target)).toEqual(expected);
});

test("bad arguments are refused by name", async () => {
  const store = memoryStore();
  await expect(copyStore("shop.db" as never, store)).rejects.toThrow("The source must be a store");
  await expect(copyStore(store, undefined as never)).rejects.toThrow("The target must be a store");
  await expect(copyStore(store, store, { progress() {} } as never)).rejects.toThrow('no option "progress"');
  await expect(copyStore(store, store, { onProgress: 1 } as never)).rejects.toThrow("onProgress must be a function");
});
