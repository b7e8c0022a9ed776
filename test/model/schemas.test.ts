import { inspect } from "node:util";
import { defineEntity, EarnestError, unwrap } from "earnest-store";
import { memoryStore } from "earnest-store/memory";
import * as v from "valibot";
import { describe, expect, test } from "vitest";
import { z } from "zod";
import { backends } from "../support/backends.js";
import { openEngine } from "../support/engines.js";
import { Account, add, fail, openBank, watchedPayment } from "../support/shop.js";

test.each([
  ["zod", z.object({ count: z.number().min(0), tags: z.array(z.string()).default([]) }), z.coerce.number()],
  [
    "valibot",
    v.objectAsync({ count: v.pipe(v.number(), v.minValue(0)), tags: v.optional(v.array(v.string()), []) }),
    v.pipe(v.unknown(), v.transform(Number), v.number()),
  ],
])("%s schemas check states and arguments, and their output is what is stored", async (_, schema, args) => {
  const Counter = defineEntity<{ count: number; tags: string[] }, { count: number }>("counter", {
    schema: schema as never,
  });
  const bump = Counter.update("bump", (state, by: unknown) => ({ ...state, count: state.count + (by as number) }), {
    args: args as never,
  });
  const engine = await openEngine({ store: memoryStore(), actions: [bump] });
  await expect(engine.create(Counter, "x", { count: -1 })).rejects.toMatchObject({
    code: "invalid-state",
    message: expect.stringContaining("count: "),
  });
  expect(await engine.create(Counter, "x", { count: 1 })).toMatchObject({ state: { count: 1, tags: [] } });
  expect(await engine.apply(bump, "x", "2")).toMatchObject({ state: { count: 3 } });
  await expect(engine.apply(bump, "x", "many")).rejects.toMatchObject({ code: "invalid-argument" });
  await expect(engine.apply(bump, "x", -9)).rejects.toMatchObject({ code: "invalid-state" });
  expect((await engine.history(Counter, "x")).items).toMatchObject([{ revision: 0 }, { args: 2 }]);
});

describe.each(backends)("versions on $name", ({ create }) => {
  const Cents = defineEntity<{ cents: number }>("account", {
    version: 2,
    migrate: (state, from) =>
      from === 1 ? { cents: (state as { balance: number }).balance * 100 } : fail("migrated twice"),
  });
  const pay = Cents.action("pay", {
    prepare: () => ({ amount: 0 }),
    commit: ({ cents }, { amount }) => ({ state: { cents: cents - amount * 100 } }),
  });

  test("old states are upgraded wherever they are read, in a transaction from before the deploy too", async () => {
    const store = create();
    const oldPay = watchedPayment().action;
    const { ref } = unwrap(await (await openBank(store, [oldPay])).prepareAll([add.on("a", 1), oldPay.on("a", 30)]));
    const engine = await openEngine({ store, actions: [pay] });
    const upgraded = { state: { cents: 10_000 } };
    expect(await engine.get(Cents, "b")).toMatchObject(upgraded);
    expect((await engine.list(Cents)).items[0]).toMatchObject(upgraded);
    expect((await engine.changes().next()).value).toMatchObject(upgraded);
    unwrap(await engine.commit(ref));
    expect((await engine.history(Cents, "a")).items).toMatchObject([upgraded, { state: { cents: 7_100 } }]);
  });

  test("a migrate that throws leaves a hold that can still be aborted", async () => {
    const store = create();
    const oldPay = watchedPayment().action;
    const { ref } = unwrap(await (await openBank(store, [oldPay])).prepare(oldPay, "a", 30));
    const Broken = defineEntity("account", { version: 2, migrate: () => fail("a bug") });
    const engine = await openEngine({
      store,
      actions: [Broken.action("pay", { prepare() {}, commit: (state) => ({ state }) })],
    });
    await expect(engine.commit(ref)).rejects.toThrow("a bug");
    expect(await engine.abort(ref, new Error("cannot pay"))).toMatchObject({ ok: true });
  });

  test("code that is older than a state, or lacks a migrate, refuses to read it", async () => {
    const store = create();
    const engine = await openBank(store);
    await (await openEngine({ store, actions: [pay] })).apply(pay, "a");
    await expect(engine.apply(add, "a", 1)).rejects.toMatchObject({
      code: "unknown-version",
      message: expect.stringContaining("newer code"),
    });
    await expect(engine.get(defineEntity("account", { version: 3 }), "b")).rejects.toThrow("migrate");
  });
});

test("the log of refused arguments holds neither them nor their neighbours", async () => {
  const args = v.object({ card: v.pipe(v.string(), v.regex(/^tok_/)), pin: v.number() });
  const save = Account.update("save", (state) => state, { args });
  const engine = await openBank(memoryStore(), [save]);
  const error = await engine.apply(save, "a", { card: "4242424242424242", pin: 918273 }).catch((thrown) => thrown);
  const logged = inspect(error, { depth: null }) + JSON.stringify(error);
  expect(logged).toContain("card");
  expect(logged).not.toMatch(/4242424242424242|918273/);
  expect(error.cause[0].input).toBe("4242424242424242");
  const wrapped = new EarnestError("refused", "No.", { cause: { sent: ["card 4242424242424242"] } });
  expect(inspect(wrapped, { depth: null })).toContain("card ***4242");
});

test("a repeat gets its first outcome though a schema has come to refuse its arguments", async () => {
  const store = memoryStore();
  const first = await (await openBank(store)).apply(add, "a", 50, { key: "k" });
  const stricter = Account.update("add", (state) => state, { args: z.number().max(10) });
  expect(await (await openEngine({ store, actions: [stricter] })).apply(stricter, "a", 50, { key: "k" })).toEqual(
    first,
  );
});
