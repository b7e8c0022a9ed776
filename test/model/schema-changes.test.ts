import { randomUUID } from "node:crypto";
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

  test("runs once on what migrate converts, and not again on what it passes on", async () => {
    const store = await storeWith({ price: 4200, tipEuros: 2 });
    const migrate: Edit = ({ price, tipEuros }) => ({ price, tip: tipEuros });
    const app = await deploy(store, z.object({ price: toCents, tip: toCents }), { version: 2, migrate });
    expect(await app.read()).toEqual({ price: 4200, tip: 200 });
    await app.change((state) => state);
    expect(await app.read()).toEqual({ price: 4200, tip: 200 });
  });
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
