import { defineEntity, type Engine, unwrap } from "earnest-store";
import { memoryStore } from "earnest-store/memory";
import { manualClock } from "earnest-store/testing";
import { describe, expect, test } from "vitest";
import { partsOf } from "../../src/api/engine.js";
import { backends } from "../support/backends.js";
import { openEngine } from "../support/engines.js";
import { Account, add, openBank, refOf, watchedPayment } from "../support/shop.js";
import { busiestTurn, countTurns, createAccounts, metered } from "./backlog-kit.js";

const EVERYTHING = 1e9;

describe.each(backends)("a very large page on $name", ({ create }) => {
  const COUNT = 2_500;

  test("of entities is read in pieces", async () => {
    const { store, take } = metered(create());
    const engine = await openEngine({ store });
    const ids = await createAccounts(engine, COUNT);
    await Promise.all(ids.splice(100, 400).map((id) => engine.remove(Account, id)));
    take();
    const all = await engine.list(Account, { limit: EVERYTHING });
    expect(take().mostRowsInATurn).toBeLessThanOrEqual(1_000);
    expect([all.items.map(({ id }) => id), all.next]).toEqual([ids, undefined]);
    for (const limit of [100, 127, 128, 496, ids.length - 1, ids.length]) {
      const { items, next } = await engine.list(Account, { limit });
      expect([items.length, next]).toEqual([limit, limit < ids.length ? ids[limit - 1] : undefined]);
    }
  });

  test("of history is read in pieces", async () => {
    const { store, take } = metered(create());
    const engine = await openBank(store);
    await Promise.all(Array.from({ length: COUNT - 1 }, () => engine.apply(add, "a", 1, { waitMs: Infinity })));
    take();
    const all = await engine.history(Account, "a", { limit: EVERYTHING });
    expect(take().mostRowsInATurn).toBeLessThanOrEqual(2_000);
    expect(all.items.map(({ state }) => state?.balance)).toEqual(Array.from({ length: COUNT }, (_, i) => 100 + i));
    for (const limit of [127, 128, 129, 384, COUNT - 1, COUNT]) {
      const { items, next } = await engine.history(Account, "a", { limit });
      expect([items.length, next]).toEqual([limit, limit < COUNT ? String(limit - 1) : undefined]);
    }
  });

  test.each(["oldest", "newest"] as const)("of transactions is read in pieces, %s first", async (order) => {
    const { store, take } = metered(create());
    const { action } = watchedPayment();
    const engine = await openEngine({ store, actions: [action] });
    const ids = await createAccounts(engine, COUNT);
    const refs = (await Promise.all(ids.map((id) => engine.prepare(action, id, 1)))).map(refOf).sort();
    await Promise.all(refs.filter((_, i) => i % 100 === 0).map((ref) => engine.abort(ref)));
    if (order === "newest") refs.reverse();
    const page = (limit: number) => engine.transactions({ status: ["prepared", "aborted"], order, limit });
    take();
    expect((await page(EVERYTHING)).items.map(({ ref }) => ref)).toEqual(refs);
    expect(take().mostRowsInATurn).toBeLessThan(COUNT / 2);
    for (const limit of [127, 128, 384, COUNT - 1, COUNT]) {
      const { items, next } = await page(limit);
      expect([items.length, next]).toEqual([limit, limit < COUNT ? refs[limit - 1] : undefined]);
    }
  });
});

test("a history that is pruned between two pieces never comes with a gap", async () => {
  const inner = memoryStore();
  const other = await openBank(inner);
  await Promise.all(Array.from({ length: 500 }, () => other.apply(add, "a", 1, { waitMs: Infinity })));
  const real = await inner.open();
  const history: typeof real.history = async (key, first, last) => {
    if (first > 100) await other.prune({ before: Infinity });
    return real.history(key, first, last);
  };
  const engine = await openEngine({ store: { name: inner.name, open: async () => ({ ...real, history }) } });
  await expect(engine.history(Account, "a", { after: 0, limit: EVERYTHING })).rejects.toMatchObject({ code: "pruned" });
});

describe("a burst of calls on one entity goes on a slice to a turn", () => {
  const CALLS = 5_000;
  type Scene = { engine: Engine; advance(ms: number): Promise<void>; abort(): void };

  test.each<[string, (scene: Scene) => unknown]>([
    ["when they run out of time", ({ advance }) => advance(5_000)],
    ["when their signal fires", ({ abort }) => abort()],
    ["when the engine closes", ({ engine }) => engine.close({ graceMs: 0 })],
  ])("%s", async (_, end) => {
    const clock = manualClock();
    const turnNow = countTurns();
    const turns: number[] = [];
    const timers: (() => void)[] = [];
    const { action } = watchedPayment();
    // Node runs all the timers that are due in one turn, where the manual clock would give each its own.
    let elapsedMs = 0;
    const engine = await openBank(memoryStore(), [action], {
      clock: {
        now: () => clock.now() + elapsedMs,
        soon: clock.soon,
        after: (_, callback) => {
          timers.push(callback);
          return () => {};
        },
      },
    });
    unwrap(await engine.prepare(action, "a", 1));
    const controller = new AbortController();
    const { reader } = partsOf(engine);
    const calls = Array.from({ length: CALLS }, () =>
      engine.apply(add, "a", 1, { signal: controller.signal }).catch(() => void turns.push(turnNow())),
    );
    await clock.advance(0);
    const read = reader.read.bind(reader);
    reader.read = (...query) => {
      turns.push(turnNow());
      return read(...query);
    };
    const advance = async (ms: number): Promise<void> => {
      elapsedMs += ms;
      for (const fire of timers.splice(0)) fire();
    };
    await end({ engine, advance, abort: () => controller.abort() });
    expect((await Promise.all(calls)).filter((outcome) => outcome?.ok)).toEqual([]);
    expect(turns.length).toBeGreaterThanOrEqual(CALLS);
    expect(busiestTurn(turns)).toBeLessThanOrEqual(CALLS / 2);
  });
});

describe.each(backends)("pruning on $name", ({ create }) => {
  const LARGE = 500_000;
  const Note = defineEntity<{ text: string }>("note");
  const resize = Note.update("resize", (_, length: number) => ({ text: "x".repeat(length) }));

  test.each([
    ["large states", LARGE, 0, 0],
    ["small states of entities that have grown large", 0, LARGE, 0],
    ["large journals", 0, 0, LARGE],
  ])("reads only a few at a time of %s", async (_, oldLength, newLength, metaLength) => {
    const { store, take } = metered(create());
    const engine = await openEngine({ store, actions: [resize] });
    const ids = Array.from({ length: 30 }, (_, i) => `n${i}`);
    const options = { meta: { text: "x".repeat(metaLength) } };
    for (const id of ids) unwrap(await engine.create(Note, id, { text: "x".repeat(oldLength) }, options));
    for (const id of ids) unwrap(await engine.apply(resize, id, newLength, options));
    take();
    expect(await engine.prune({ before: Infinity })).toEqual({ transactions: 60, revisions: 30 });
    const meter = take();
    expect(meter.mostTextInATurn).toBeLessThan(10_000_000);
    expect(meter.mostPrunedAtOnce * oldLength).toBeLessThan(10_000_000);
  });
});
