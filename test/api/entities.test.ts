import { defineEntity, unwrap } from "earnest-store";
import { manualClock } from "earnest-store/testing";
import { describe, expect, test } from "vitest";
import { backends } from "../support/backends.js";
import { openEngine } from "../support/engines.js";
import { Account, add, openBank, refOf, refusal, watchedPayment } from "../support/shop.js";

describe.each(backends)("entities on $name", ({ create }) => {
  test("an entity starts at revision 0, and each commit raises it by 1", async () => {
    const engine = await openEngine({ store: create(), actions: [add] });
    expect(await engine.get(Account, "a")).toBeUndefined();
    const created = unwrap(await engine.create(Account, "a", { balance: 1 }));
    expect(created).toMatchObject({ revision: 0, state: { balance: 1 }, ref: expect.stringMatching(/^[0-9A-Z]{26}$/) });
    expect(await engine.apply(add, "a", 2)).toMatchObject({ ok: true, revision: 1, state: { balance: 3 } });
    expect(await engine.get(Account, "a")).toEqual({ id: "a", revision: 1, state: { balance: 3 }, pending: undefined });
    expect(await engine.get(Account, "a", { revision: 0 })).toMatchObject({ revision: 0, state: { balance: 1 } });
    expect(await engine.get(Account, "a", { revision: 2 })).toBeUndefined();
  });

  test("creating twice answers exists, and changing nothing answers not-found", async () => {
    const engine = await openBank(create());
    expect(await engine.create(Account, "a", { balance: 0 })).toMatchObject(
      refusal("exists", { entity: "account", id: "a" }),
    );
    expect(await engine.apply(add, "z", 1)).toMatchObject(refusal("not-found", { entity: "account", id: "z" }));
    expect(await engine.remove(Account, "z")).toMatchObject(refusal("not-found"));
    const racers = await Promise.all([1, 2, 3].map((balance) => engine.create(Account, "new", { balance })));
    expect(racers.map(({ ok }) => ok)).toEqual([true, false, false]);
  });

  test("a stale revision cannot revive a removed entity, or match its successor", async () => {
    const engine = await openBank(create());
    expect(await engine.remove(Account, "a", { revision: 1 })).toMatchObject(refusal("conflict", { revision: 0 }));
    expect(await engine.remove(Account, "a", { revision: 0 })).toMatchObject({
      ok: true,
      revision: 1,
      state: undefined,
    });
    expect(await engine.get(Account, "a")).toBeUndefined();
    expect(await engine.get(Account, "a", { revision: 1 })).toBeUndefined();
    expect(await engine.apply(add, "a", 1, { revision: 0 })).toMatchObject(refusal("not-found"));
    expect(await engine.create(Account, "a", { balance: 5 })).toMatchObject({ ok: true, revision: 2 });
    expect(await engine.apply(add, "a", 1, { revision: 0 })).toMatchObject(refusal("conflict", { revision: 2 }));
  });

  test("history traces every revision", async () => {
    const pay = watchedPayment();
    const engine = await openBank(create(), [pay.action]);
    const { ref } = unwrap(await engine.apply(pay.action, "a", 30, { meta: { user: "u1" } }));
    await engine.remove(Account, "a");
    const trace = { action: "pay", args: 30, plan: { amount: 30 }, result: "paid 30" };
    expect(await engine.history(Account, "a")).toMatchObject({
      items: [
        { revision: 0, action: "create", state: { balance: 100 } },
        {
          revision: 1,
          ref,
          ...trace,
          steps: [trace],
          state: { balance: 70 },
          meta: { user: "u1" },
          at: expect.any(Number),
        },
        { revision: 2, action: "remove", state: undefined },
      ],
      next: undefined,
    });
    expect(await engine.history(Account, "nobody")).toEqual({ items: [], next: undefined });
  });

  test("a long history pages without gaps, and every revision of it can be read", async () => {
    const engine = await openBank(create());
    await Promise.all(Array.from({ length: 99 }, () => engine.apply(add, "a", 1, { waitMs: Infinity })));
    const revisions: number[] = [];
    let after: string | undefined;
    do {
      const page = await engine.history(Account, "a", { after, limit: 25 });
      expect(page.items).toHaveLength(25);
      revisions.push(...page.items.map(({ revision }) => revision));
      after = page.next;
    } while (after);
    expect(revisions).toEqual(Array.from({ length: 100 }, (_, i) => i));
    for (const revision of revisions)
      expect((await engine.get(Account, "a", { revision }))?.state.balance).toBe(100 + revision);
  });

  test("list pages in UTF-8 byte order, by prefix, without tombstones or other entities", async () => {
    const Item = defineEntity<number>("item");
    const engine = await openBank(create());
    const ids = ["A", "a", "a ", "a%", "a_b", "ab", "e\u0301", "é", "\uffff", "😀"];
    for (const id of [...ids, "aa"].toReversed()) unwrap(await engine.create(Item, id, 1));
    await engine.create(defineEntity<number>("items"), "a", 1);
    await engine.remove(Item, "aa");
    const idsOf = async (page: object) => (await engine.list(Item, page)).items.map(({ id }) => id);
    expect(await idsOf({})).toEqual(ids);
    expect(await idsOf({ prefix: "a" })).toEqual(["a", "a ", "a%", "a_b", "ab"]);
    expect(await idsOf({ prefix: "a%" })).toEqual(["a%"]);
    expect(await idsOf({ prefix: "a", after: "A", limit: 1 })).toEqual(["a"]);
    const first = await engine.list(Item, { prefix: "a", limit: 4 });
    expect(await engine.list(Item, { prefix: "a", after: first.next, limit: 1 })).toEqual({
      items: [await engine.get(Item, "ab")],
      next: undefined,
    });
  });

  test("transactions are filtered by status, entity, action and time, in either order", async () => {
    const clock = manualClock(1_000_000);
    const pay = watchedPayment();
    const engine = await openBank(create(), [pay.action], { clock });
    const refs: string[] = [];
    for (const send of [
      () => engine.apply(add, "a", 1),
      () => engine.prepare(pay.action, "b", 1),
      () => engine.create(defineEntity('account"'), "x", 1),
      () => engine.abort({ key: "k" }),
    ]) {
      await clock.advance(10);
      refs.push(refOf(await send()));
    }
    const find = async (filter: object) =>
      (await engine.transactions({ from: 1_000_010, ...filter })).items.map(({ ref }) => refs.indexOf(ref));
    expect(await find({})).toEqual([0, 1, 2, 3]);
    expect(await find({ status: ["aborted", "prepared"], order: "newest" })).toEqual([3, 1]);
    expect(await find({ entity: Account })).toEqual([0, 1]);
    expect(await find({ action: "create" })).toEqual([2]);
    expect(await find({ action: pay.action, status: "committed" })).toEqual([]);
    expect(await find({ from: new Date(1_000_020), to: 1_000_040 })).toEqual([1, 2]);
    expect(
      await find({ after: (await engine.transactions({ order: "newest", limit: 2 })).next, order: "newest" }),
    ).toEqual([1, 0]);
  });
});
