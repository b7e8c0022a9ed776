import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { type AnyAction, defineEntity, type Engine, type Store, unwrap } from "earnest-store";
import { memoryStore } from "earnest-store/memory";
import * as v from "valibot";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { openEngine } from "../support/engines.js";
import { fail, refOf } from "../support/shop.js";

type Fields = Record<string, unknown>;
type Edit = (state: Fields) => Fields;

/** One deploy of an application, whose update and effect do whatever the test says. */
async function deploy(store: Store, schema?: unknown, options: { version?: number; migrate?: Edit } = {}) {
  const Order = defineEntity<Fields>("order", { schema, ...options } as never);
  const charged: unknown[] = [];
  let edit: Edit = (state) => state;
  const change = Order.update("change", (state) => edit(state));
  const pay = Order.action("pay", {
    prepare: (state) => Number(state.price) + ("fee" in state ? Number(state.fee) : 0),
    commit(state, cents) {
      charged.push(cents);
      return { state: edit(state) };
    },
    undo() {},
    retry: { attempts: 1 },
  });
  const actions: AnyAction[] = [change, pay];
  const engine = await openEngine({ store, actions });
  const using = (action: typeof change | typeof pay) => (next: Edit) => {
    edit = next;
    return engine.apply(action as typeof pay, "o");
  };
  return {
    ...{ engine, Order, charged, actions: { change, pay }, change: using(change), pay: using(pay) },
    create: async (state: Fields) => unwrap(await engine.create(Order, "o", state)).state,
    read: async () => (await engine.get(Order, "o"))?.state,
  };
}

/** A store that an earlier deploy left this state in. */
async function storeWith(state: Fields): Promise<Store> {
  const store = memoryStore();
  await (await deploy(store)).create(state);
  return store;
}

const stored = async (store: Store) => (await deploy(store)).read();
const noted: Edit = (state) => ({ ...state, note: "b" });
const toCents = z.number().transform((euros) => euros * 100);
const priced = z.object({ price: toCents, note: z.string() });

describe("a transform that changes its own output", () => {
  const cents = v.pipe(
    v.number(),
    v.transform((euros) => euros * 100),
  );
  test.each([
    ["zod", priced],
    ["async valibot", v.objectAsync({ price: cents, note: v.string() })],
  ])("runs once with %s, through updates, effects, groups and units of work", async (_, schema) => {
    const store = memoryStore();
    const app = await deploy(store, schema);
    await app.create({ price: 42, note: "a" });
    await app.change(noted);
    await app.pay(noted);
    const { change, pay } = app.actions;
    unwrap(await app.engine.applyAll([pay.on("o"), change.on("o"), pay.on("o")]));
    unwrap(await app.engine.transaction((tx) => Promise.all([tx.apply(change, "o"), tx.apply(pay, "o")])));
    expect(app.charged).toEqual([4200, 4200, 4200, 4200]);
    expect([await app.read(), await stored(store)]).toEqual(Array(2).fill({ price: 4200, note: "b" }));
  });

  test("makes an update of its field a refusal that names the field", async () => {
    const app = await deploy(await storeWith({ price: 4200, note: "a" }), priced);
    await expect(app.change((state) => ({ ...state, price: 50 }))).rejects.toMatchObject({
      code: "invalid-state",
      message: expect.stringContaining("changes price"),
    });
  });

  test("leaves what an effect or a verdict gives as it is", async () => {
    const app = await deploy(await storeWith({ price: 4200, note: "a" }), priced);
    expect(await app.pay((state) => ({ ...state, price: 4000 }))).toMatchObject({ state: { price: 4000 } });
    const ref = refOf(await app.pay(() => fail()));
    unwrap(await app.engine.resolve(ref, { as: "done", state: { price: 4000, note: "paid" } }));
    expect(await app.read()).toEqual({ price: 4000, note: "paid" });
  });

  test("spares the items of an array that an update moves", async () => {
    const app = await deploy(memoryStore(), z.object({ items: z.array(z.object({ price: toCents })) }));
    await app.create({ items: [{ price: 1 }, { price: 100 }, { price: 3 }] });
    await app.change(({ items }) => ({ items: (items as unknown[]).slice(1) }));
    expect(await app.read()).toEqual({ items: [{ price: 10_000 }, { price: 300 }] });
  });

  test("runs once on what migrate converts or renames", async () => {
    const store = await storeWith({ price: 4200, tipEuros: 2, parts: [10_000, 100] });
    const migrate: Edit = ({ price, tipEuros, parts }) => ({
      price: Number(price) / 100,
      tip: tipEuros,
      parts: (parts as number[]).map((part) => part / 100),
    });
    const schema = z.object({ price: toCents, tip: toCents, parts: z.array(toCents) });
    const app = await deploy(store, schema, { version: 2, migrate });
    const expected = { price: 4200, tip: 200, parts: [10_000, 100] };
    expect(await app.read()).toEqual(expected);
    await app.change((state) => state);
    expect(await app.read()).toEqual(expected);
  });

  test("is read as input where migrate passes a value on, but neither charged nor stored", async () => {
    const app = await deploy(await storeWith({ price: 42, note: "a" }), priced, { version: 2, migrate: (old) => old });
    expect(await app.read()).toEqual({ price: 4200, note: "a" });
    await expect(app.pay(noted)).rejects.toThrow(/passes on price.*undo that in migrate/);
    await expect(app.change(noted)).rejects.toThrow("passes on price");

    const store = await storeWith({ items: [{ price: 100 }, { price: 4200 }] });
    const migrate: Edit = ({ items }) => ({ items: (items as unknown[]).slice(1) });
    const listed = z.object({ items: z.array(z.object({ price: toCents })) });
    const moved = await deploy(store, listed, { version: 2, migrate });
    await expect(moved.pay(noted)).rejects.toThrow("passes on items.0.price");
    expect([app.charged, moved.charged]).toEqual([[], []]);
  });

  test("parks a hold from before a migrate that passes its value on", async () => {
    const store = await storeWith({ price: 4200, note: "a" });
    const old = await deploy(store, priced);
    const { ref } = unwrap(await old.engine.prepare(old.actions.pay, "o"));
    const app = await deploy(store, priced, { version: 2, migrate: (state) => state });
    expect(await app.engine.commit(ref)).toMatchObject({ error: { kind: "in-doubt" } });
    unwrap(await app.engine.resolve(ref, { as: "done", state: { price: 4200, note: "paid" } }));
    expect([app.charged, await app.read()]).toEqual([[4200], { price: 4200, note: "paid" }]);
  });

  const bounded = (most: number) => z.number().max(most).pipe(toCents);
  const capped = z.number().transform((euros) => Math.min(euros * 100, 100_000));
  describe.each([
    ["nothing else", toCents],
    ["a bound", bounded(10_000)],
    ["a cap", capped],
    ["a fallback", bounded(1000).catch(0)],
  ])("with %s", (_, price) => {
    const fields = z.object({ price, note: z.string() });

    test("runs once, and an update of its field is refused", async () => {
      const app = await deploy(memoryStore(), fields);
      await app.create({ price: 42, note: "a" });
      await app.change(noted);
      await expect(app.change((s) => ({ ...s, price: Number(s.price) - 200 }))).rejects.toThrow("changes price");
      await app.pay((s) => ({ ...s, price: 4000 }));
      await app.pay(noted);
      expect(app.charged).toEqual([4200, 4000]);
    });

    test.each(["change", "pay"] as const)("runs once on a new default, which %s stores", async (way) => {
      const store = await storeWith({ price: 4200, note: "a" });
      const app = await deploy(store, fields.extend({ fee: z.number().default(2).pipe(toCents) }));
      unwrap(await app[way](noted));
      expect(await stored(store)).toEqual({ price: 4200, note: "b", fee: 200 });
      await app.pay(noted);
      expect(new Set(app.charged)).toEqual(new Set([4400]));
    });

    test("keeps effects from a new field that is computed from it, until that is set", async () => {
      const schema = fields.extend({ fee: z.number().optional() }).transform((s) => ({ ...s, fee: s.fee ?? s.price }));
      const app = await deploy(await storeWith({ price: 4200, note: "a" }), schema);
      await app.change(noted);
      expect(await app.read()).toEqual({ price: 4200, note: "b" });
      await expect(app.pay(noted)).rejects.toThrow("lacks fee");
      await app.change((s) => ({ ...s, fee: s.price }));
      await app.pay(noted);
      expect(app.charged).toEqual([8400]);
    });

    test("is not repeated in a field that is always computed from it", async () => {
      const schema = fields.transform((s) => ({ ...s, total: s.price * 2 }));
      const app = await deploy(memoryStore(), schema);
      await app.create({ price: 42, note: "a" });
      expect(unwrap(await app.change(noted)).state).toEqual({ price: 4200, note: "b", total: 8400 });
    });
  });

  test("runs once on a new default beside a plain field, with valibot too", async () => {
    const schema = v.object({ price: v.number(), note: v.string(), fee: v.optional(cents, 2) });
    const app = await deploy(await storeWith({ price: 4200, note: "a" }), schema);
    expect(unwrap(await app.change(noted)).state).toEqual({ price: 4200, note: "b", fee: 200 });
  });

  test("makes a new item a refusal, though it equals a stored one", async () => {
    const app = await deploy(await storeWith({ items: [500] }), z.object({ items: z.array(toCents) }));
    await expect(app.change(() => ({ items: [500, 500] }))).rejects.toThrow("changes items.1");
  });
});

test("rounding, clamping and parsing apply to what an update sets", async () => {
  const schema = z.object({
    price: z.number().transform(Math.round),
    fee: z.number().transform((fee) => Math.min(fee, 500)),
    count: z.string().transform(Number),
  });
  const app = await deploy(memoryStore(), schema);
  await app.create({ price: 1, fee: 1, count: "1" });
  const { state } = unwrap(await app.change(() => ({ price: 4998.4, fee: 9000, count: "2" })));
  expect(state).toEqual({ price: 4998, fee: 500, count: 2 });
});

test("stamps, trims and computed fields apply at every write and at no read, and a random default stays", async () => {
  let time = 0;
  const schema = z
    .object({ id: z.string().default(randomUUID), note: z.string().trim(), price: toCents })
    .transform((state) => ({ ...state, length: state.note.length, updatedAt: ++time }));
  const app = await deploy(memoryStore(), schema);
  const first = await app.create({ note: "a", price: 1 });
  expect(await app.read()).toEqual(first);
  const { state } = unwrap(await app.change((old) => ({ ...old, note: " bb " })));
  expect(state).toMatchObject({ id: first.id, note: "bb", length: 2, price: 100 });
  expect(state.updatedAt).toBeGreaterThan(first.updatedAt as number);
  expect(await app.read()).toEqual(state);
});

describe("a field that the schema does not know", () => {
  const line = z.object({ sku: z.string() });
  const older = z.object({ price: z.number(), note: z.string().optional(), lines: z.array(line) });
  const newer = { price: 5, note: "a", coupon: "TEN", lines: [{ sku: "x" }, { sku: "y", gift: true }] };

  test.each<[string, Edit, Fields]>([
    ["spreads", noted, { ...newer, note: "b" }],
    ["rebuilds", () => ({ price: 5, note: "a", lines: [{ sku: "x" }, { sku: "y" }] }), newer],
    ["reorders", (s) => ({ ...s, lines: (s.lines as []).toReversed() }), { ...newer, lines: newer.lines.toReversed() }],
    ["deletes from", ({ note: _, ...rest }) => rest, { ...newer, note: undefined }],
    ["adds another to", (s) => ({ ...s, stray: 1 }), newer],
  ])("is kept by code that %s the state", async (_, edit, expected) => {
    for (const way of ["change", "pay"] as const) {
      const store = await storeWith(newer);
      unwrap(await (await deploy(store, older))[way](edit));
      expect(await stored(store)).toEqual(expected);
    }
  });

  test("is dropped by setting it to undefined, or by a new version", async () => {
    const app = await deploy(await storeWith(newer), older);
    await app.change((state) => ({ ...state, coupon: undefined }));
    expect(await app.read()).not.toHaveProperty("coupon");
    const next = await deploy(await storeWith(newer), older, { version: 2, migrate: (state) => state });
    expect(unwrap(await next.change(noted)).state).not.toHaveProperty("coupon");
  });

  test("is not confused with one that the schema renames, or that belongs to another variant", async () => {
    const rename = (s: Fields) => ("euros" in s ? { price: Number(s.euros) * 100 } : s);
    const app = await deploy(await storeWith({ euros: 2 }), z.preprocess(rename, z.object({ price: z.number() })));
    expect(unwrap(await app.change((state) => state)).state).toEqual({ price: 200 });
    const method = z.union([
      z.object({ by: z.literal("card"), last: z.string() }),
      z.object({ by: z.literal("cash") }),
    ]);
    const other = await deploy(await storeWith({ by: "card", last: "4242" }), method);
    expect(unwrap(await other.change((state) => ({ ...state, by: "cash" }))).state).toEqual({ by: "cash" });
  });
});

describe("a schema that has changed since a state was stored", () => {
  const withFee = z.object({ price: toCents, note: z.string().min(1), fee: z.number().default(7) });

  test("gives its defaults to every read and to the effect", async () => {
    const app = await deploy(await storeWith({ price: 4200, note: "a" }), withFee);
    const { engine, Order } = app;
    const reads = [
      await engine.get(Order, "o"),
      await engine.get(Order, "o", { revision: 0 }),
      (await engine.list(Order)).items[0],
      (await engine.history(Order, "o")).items[0],
      (await engine.changes().next()).value,
      unwrap(await engine.transaction((tx) => tx.get(Order, "o"))).value,
    ];
    expect(reads).toMatchObject(Array(6).fill({ state: { price: 4200, note: "a", fee: 7 } }));
    await app.pay(noted);
    expect(app.charged).toEqual([4207]);
  });

  test("lets a state that it refuses be read and mended, but not paid while it lacks a field", async () => {
    const app = await deploy(await storeWith({ price: 4200, note: "" }), withFee);
    expect(await app.read()).toEqual({ price: 4200, note: "" });
    await expect(app.pay((state) => state)).rejects.toThrow(/note: .*lacks fee/);
    await app.change(noted);
    await app.pay(noted);
    expect(app.charged).toEqual([4207]);
  });

  test("does not park an effect over a value that was stored before, but does over a new one", async () => {
    const app = await deploy(await storeWith({ price: 4200, note: "", fee: 0 }), withFee);
    expect(await app.pay((state) => ({ ...state, fee: 1 }))).toMatchObject({ state: { price: 4200, fee: 1 } });
    expect(await app.pay((state) => ({ ...state, fee: "x" }))).toMatchObject({ error: { kind: "in-doubt" } });
  });

  test("lets an action fill in a newly required field, unless its plan needed that", async () => {
    const schema = z.object({ price: z.number(), note: z.string() });
    const app = await deploy(await storeWith({ price: 4200 }), schema);
    expect(await app.pay(noted)).toMatchObject({ state: { price: 4200, note: "b" } });
    const priceless = await deploy(await storeWith({ note: "a" }), schema);
    await expect(priceless.pay(noted)).rejects.toThrow("lacks price");
  });

  const isNoted = (state: { note?: string | undefined }): boolean => state.note !== undefined;
  const zodLine = z.object({ gift: z.boolean().optional() });
  const valibotLine = v.object({ gift: v.optional(v.boolean()) });
  test.each([
    ["zod", z.object({ price: z.number(), note: z.string().optional(), lines: z.array(zodLine) }).refine(isNoted)],
    [
      "valibot",
      v.pipe(
        v.object({ price: v.number(), note: v.optional(v.string()), lines: v.array(valibotLine) }),
        v.check((state) => isNoted(state)),
      ),
    ],
  ])("lets an action run on a state that %s refuses while optional fields are absent", async (_, schema) => {
    const app = await deploy(await storeWith({ price: 4200, lines: [{}] }), schema);
    expect(await app.pay(noted)).toMatchObject({ state: { price: 4200, note: "b" } });
  });

  test.each([
    ["fails", async () => fail("the lookup is down")],
    ["hangs", () => new Promise<boolean>(() => {})],
  ])("cannot fail a read, or the process, by a lookup that %s", async (_, lookUp) => {
    const app = await deploy(await storeWith({ price: 1 }), z.object({ price: z.number().refine(lookUp) }));
    expect([await app.read(), await app.read()]).toEqual([{ price: 1 }, { price: 1 }]);
    // The runner fails on a rejection that is left unhandled.
    await sleep(5);
  });

  test("gives an effect its defaults, though reads have stopped waiting for its lookup", async () => {
    const schema = withFee.refine(() => sleep(5, true));
    const app = await deploy(await storeWith({ price: 4200, note: "a" }), schema);
    expect(await app.read()).toEqual({ price: 4200, note: "a" });
    await app.pay((state) => ({ ...state, note: String(state.fee) }));
    expect([app.charged, await app.read()]).toEqual([[4207], { price: 4200, note: "7", fee: 7 }]);
  });

  test("cannot fail a read by throwing, or by reading its own entity", async () => {
    const store = await storeWith({ price: 1 });
    const throwing = z.any().transform(() => fail());
    expect(await (await deploy(store, throwing)).read()).toEqual({ price: 1 });
    const lookUp = async (): Promise<boolean> => (await engine.list(app.Order)).items.length > 0;
    const app = await deploy(store, z.object({ price: z.number(), fee: z.number().default(0) }).refine(lookUp));
    const engine: Engine = app.engine;
    expect(await app.read()).toEqual({ price: 1, fee: 0 });
  });
});
