import { type Change, defineEntity, type EarnestError, type Store, unwrap } from "earnest-store";
import { memoryStore } from "earnest-store/memory";
import { manualClock } from "earnest-store/testing";
import { describe, expect, test } from "vitest";
import { backends } from "../../support/backends.js";
import { openEngine } from "../../support/engines.js";
import { Account, add, fail, openBank, refOf, watchedPayment } from "../../support/shop.js";

async function take(feed: AsyncIterator<Change>, count: number): Promise<Change[]> {
  const changes: Change[] = [];
  while (changes.length < count) changes.push((await feed.next()).value);
  return changes;
}

const brief = ({ id, revision }: Change) => `${id}@${revision}`;

test("the feed reads few rows at a time while they are large", async () => {
  const store = memoryStore();
  const Scan = defineEntity<string>("scan");
  const writer = await openBank(store);
  for (let i = 0; i < 40; i++) await writer.create(Scan, `s${i}`, "x".repeat(900_000));
  const limits: number[] = [];
  const watched: Store = {
    ...store,
    async open(...options) {
      const connection = await store.open(...options);
      const feed = connection.feed.bind(connection);
      connection.feed = (after, limit) => {
        limits.push(limit);
        return feed(after, limit);
      };
      return connection;
    },
  };
  const engine = await openEngine({ store: watched });
  expect(await take(engine.changes({ entities: [Scan] }), 40)).toHaveLength(40);
  expect(Math.max(...limits)).toBeLessThan(10);
});

describe.each(backends)("the change feed and pruning on $name", ({ create }) => {
  test("the feed follows other engines live, and shows only what is committed", async () => {
    const pay = watchedPayment();
    const store = create();
    const [engine, other] = [await openBank(store), await openBank(store, [pay.action])];
    const controller = new AbortController();
    const feed = engine.changes({ signal: controller.signal });
    expect((await take(feed, 3)).map(brief)).toEqual(["a@0", "b@0", "c@0"]);
    const live = take(feed, 2);
    await other.prepare(add, "c", 1);
    pay.onCommit = () => "decline";
    await other.applyAll([add.on("a", 1), pay.action.on("b", 1)]);
    const { ref } = unwrap(await other.applyAll([add.on("a", 5), Account.remove("b")]));
    expect(await live).toMatchObject([
      { entity: "account", id: "a", revision: 1, state: { balance: 105 }, ref, endsTransaction: false },
      { id: "b", revision: 1, state: undefined, ref, endsTransaction: true },
    ]);
    const ending = feed.next();
    controller.abort();
    expect(await ending).toMatchObject({ done: true });
  });

  test("resuming from any cursor skips and repeats nothing", async () => {
    const engine = await openBank(create());
    await engine.applyAll(Array.from({ length: 600 }, (_, i) => Account.create(`n${i}`, { balance: i })));
    const all = await take(engine.changes(), 603);
    expect(all.filter(({ endsTransaction }) => endsTransaction)).toHaveLength(4);
    for (const at of [0, 255, 256, 601]) {
      expect(await take(engine.changes({ after: all[at]?.cursor }), 602 - at)).toEqual(all.slice(at + 1));
    }
  });

  test("a feed of some entities ends each transaction at its last change of those, across pages too", async () => {
    const Order = defineEntity<number>("order");
    const engine = await openBank(create());
    const filler = (prefix: string) =>
      Array.from({ length: 300 }, (_, i) => Account.create(prefix + i, { balance: 0 }));
    await engine.applyAll([Order.create("o1", 1), ...filler("x"), Order.create("o2", 2), ...filler("y")]);
    await engine.applyAll([Order.create("o3", 3), add.on("a", 1)]);
    const all = await take(engine.changes({ entities: [Order] }), 3);
    expect(all.map(({ state, endsTransaction }) => [state, endsTransaction])).toEqual([
      [1, false],
      [2, true],
      [3, true],
    ]);
    expect(await take(engine.changes({ entities: [Order], after: all[0]?.cursor }), 2)).toEqual(all.slice(1));
    expect(() => engine.changes({ entities: [] })).toThrow("one entity or more");
    expect(() => engine.changes({ entities: [{ name: "order" }] })).toThrow("made by defineEntity");
  });

  test("a revision that cannot be read is named, and the error's cursor leads past it", async () => {
    const bug = new Error("a bug");
    const Order = defineEntity<number>("order", {
      version: 2,
      migrate: (old) => (old === 0 ? Promise.reject(bug) : 1),
    });
    const engine = await openBank(create());
    await engine.create(defineEntity("order"), "old", 0);
    await engine.create(defineEntity("order", { version: 3 }), "new", 0);
    await engine.create(Order, "fine", 1);
    const next = (after?: string) => engine.changes({ entities: [Order], after }).next();
    const failure = (after?: string) =>
      next(after).then(
        () => fail("it was read"),
        (error: EarnestError) => error,
      );
    const first = await failure();
    const named = (id: string) => ({ message: expect.stringContaining(`Revision 0 of order "${id}"`) });
    expect(first).toMatchObject({ code: "invalid-state", cause: bug, ...named("old") });
    const second = await failure(first.cursor);
    expect(second).toMatchObject({ code: "unknown-version", ...named("new") });
    expect((await next(second.cursor)).value).toMatchObject({ id: "fine" });

    await expect(engine.get(Order, "old")).rejects.toBe(bug);
    await expect(engine.history(Order, "old")).rejects.toBe(bug);
    await expect(engine.list(Order, { prefix: "o" })).rejects.toBe(bug);
    await expect(engine.list(Order, { prefix: "n" })).rejects.toMatchObject({ code: "unknown-version" });
    expect(await take(engine.changes({ entities: [Account] }), 3)).toHaveLength(3);
  });

  test("a cursor that is malformed or from another store is an error", async () => {
    const [engine, elsewhere] = [await openBank(create()), await openBank(create())];
    const [change] = await take(elsewhere.changes(), 1);
    await expect(engine.changes({ after: change?.cursor }).next()).rejects.toMatchObject({ code: "invalid-cursor" });
    expect(() => engine.changes({ after: "12" })).toThrow("must be the cursor of a change");
  });

  test("prune drops what is old and settled, and nothing else", async () => {
    const clock = manualClock();
    const pay = watchedPayment({ retry: { attempts: 1 } });
    pay.onCommit = () => fail();
    const engine = await openBank(create(), [pay.action], { clock });
    const old = unwrap(await engine.apply(add, "a", 1, { key: "k" }));
    await Promise.all(Array.from({ length: 300 }, () => engine.apply(add, "a", 1)));
    await engine.remove(Account, "b");
    const parked = refOf(await engine.apply(pay.action, "c", 1));
    const held = unwrap(await engine.prepareAll([Account.create("d", { balance: 0 })]));
    await clock.advance(10);
    const young = unwrap(await engine.apply(add, "a", 1));

    expect(await engine.prune({ before: new Date(clock.now()) })).toEqual({ transactions: 305, revisions: 303 });
    expect(await engine.prune({ before: clock.now() })).toEqual({ transactions: 0, revisions: 0 });
    expect((await engine.transactions()).items.map(({ ref }) => ref)).toEqual([parked, held.ref, young.ref]);
    expect((await engine.history(Account, "a")).items).toMatchObject([{ revision: 302, action: "add" }]);
    expect((await engine.history(Account, "c")).items).toMatchObject([
      { revision: 0, state: { balance: 100 }, steps: [] },
    ]);
    await expect(engine.history(Account, "a", { after: 5 })).rejects.toMatchObject({ code: "pruned" });
    expect(await engine.get(Account, "a", { revision: 5 })).toBeUndefined();
    expect(await engine.create(Account, "b", { balance: 0 })).toMatchObject({ revision: 2 });
    expect(refOf(await engine.apply(add, "a", 1, { key: "k" }))).not.toBe(old.ref);
    expect(await engine.commit(held.ref)).toMatchObject({ ok: true });
  });

  test("a cursor into pruned history is an error, while a fresh reader gets what is left", async () => {
    const engine = await openBank(create());
    for (const _ of [1, 2]) await engine.apply(add, "c", 1);
    const before = await take(engine.changes(), 5);
    await engine.prune({ before: Infinity });
    await expect(engine.changes({ after: before[1]?.cursor }).next()).rejects.toMatchObject({ code: "pruned" });
    expect((await take(engine.changes({ after: before[3]?.cursor }), 1)).map(brief)).toEqual(["c@2"]);

    const [first] = await take(engine.changes(), 1);
    expect((await take(engine.changes({ after: first?.cursor }), 2)).map(brief)).toEqual(["b@0", "c@2"]);
    await engine.apply(add, "b", 1);
    await engine.prune({ before: Infinity });
    await expect(engine.changes({ after: first?.cursor }).next()).rejects.toMatchObject({ code: "pruned" });
  });
});

test("ending the iteration does not wait for another commit", async () => {
  const feed = (await openBank(memoryStore())).changes({ after: null });
  await take(feed, 3);
  expect(await Promise.all([feed.next(), feed.return()])).toMatchObject([{ done: true }, { done: true }]);
});
