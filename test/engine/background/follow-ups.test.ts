import { type AnyAction, defineEntity, type EngineOptions, later, reject, unwrap } from "earnest-store";
import { memoryStore } from "earnest-store/memory";
import { faultyStore, manualClock } from "earnest-store/testing";
import { describe, expect, test, vi } from "vitest";
import { z } from "zod";
import { partsOf } from "../../../src/api/engine.js";
import { backends } from "../../support/backends.js";
import { gate } from "../../support/engines.js";
import { Account, add, fail, openBank, refOf, refusal, watchedPayment } from "../../support/shop.js";

const START = 1_800_000_000_000;

describe.each(backends)("on $name", ({ create }) => {
  async function open(actions: AnyAction[] = [], options: Partial<EngineOptions> = {}) {
    const [store, clock, errors] = [create(), manualClock(START), [] as Error[]];
    const join = (known = actions) =>
      openBank(store, known, { clock, onError: (error) => errors.push(error), ...options });
    const engine = await join();
    const pass = async (ms: number) => {
      await clock.advance(ms);
      return engine.recover();
    };
    const balance = async (id: string) => (await engine.get(Account, id))?.state.balance;
    const keys = async () => (await engine.followUps()).items.map(({ key }) => key);
    return { engine, join, clock, pass, balance, keys, errors };
  }

  test("a follow-up holds nothing, and starts at its time as a transaction with its key and origin", async () => {
    const { engine, pass, balance } = await open();
    const { ref, steps } = unwrap(
      await engine.applyAll([later(add.on("b", 5), { inMs: 100, key: "k" }), add.on("a", 1)]),
    );
    expect(steps.map(({ state }) => state)).toEqual([undefined, { balance: 101 }]);
    const listed = {
      key: "k",
      origin: ref,
      at: START + 100,
      steps: [{ entity: "account", id: "b", action: "add", args: 5 }],
    };
    expect((await engine.followUps()).items).toMatchObject([listed]);
    expect(await engine.inspect(ref)).toMatchObject({ followUps: [{ key: "k" }], steps: [{ followUp: "k" }, {}] });
    unwrap(await engine.apply(add, "b", 10));

    expect((await pass(99)).committed).toEqual([]);
    const { committed } = await pass(1);
    expect(await engine.inspect(committed[0] as string)).toMatchObject({ key: "k", origin: ref });
    expect(await engine.apply(add, "b", 5, { key: "k" })).toMatchObject({ ok: true, ref: committed[0] });
    expect([await balance("b"), (await engine.followUps()).items]).toEqual([115, []]);
  });

  test("one that is due at once starts without a pass, also from an effect, in a chain and in a unit of work", async () => {
    const Mail = defineEntity<string>("mail");
    const pay = Account.action("pay", {
      prepare() {},
      commit: (state) => ({ state, followUps: [later([Mail.create("m", "receipt"), later(add.on("b", 1))])] }),
    });
    const { engine, balance } = await open([pay]);
    unwrap(await engine.apply(pay, "a"));
    unwrap(await engine.transaction((unit) => unit.later(add.on("c", 2))));
    await expect.poll(async () => [await balance("b"), await balance("c")]).toEqual([101, 102]);
    expect((await engine.get(Mail, "m"))?.state).toBe("receipt");
  });

  test("it is stored only if its transaction commits", async () => {
    const decline = watchedPayment();
    decline.onCommit = () => "decline";
    const { engine, pass, keys } = await open([decline.action]);
    const remind = (key: string) => later(add.on("b", 1), { inMs: 1_000, key });
    await engine.applyAll([remind("declined"), decline.action.on("a", 1)]);
    await engine.prepareAll([remind("expired")], { ttlMs: 10 });
    const held = unwrap(await engine.prepareAll([remind("held")]));
    await engine.transaction(async (unit) => {
      const savepoint = await unit.savepoint();
      await unit.later(add.on("b", 1), { inMs: 1_000, key: "rolled back" });
      await savepoint.rollback();
    });
    await pass(500);
    expect(await keys()).toEqual([]);
    unwrap(await engine.commit(held.ref));
    expect((await engine.followUps()).items).toMatchObject([{ key: "held", at: START + 1_500 }]);
  });

  test("a key that is in use, or scheduled, schedules nothing and fails nothing", async () => {
    const { engine, pass, balance, keys, errors } = await open();
    const at = (inMs: number, key: string) => later(add.on("b", inMs), { inMs, key });
    unwrap(await engine.apply(add, "a", 1, { key: "used" }));
    unwrap(await engine.applyAll([at(7, "k"), at(1, "k"), at(1, "used"), at(9, "taken")], { key: "own" }));
    unwrap(await engine.applyAll([at(0, "k")]));
    expect(await keys()).toEqual(["k", "taken"]);
    unwrap(await engine.apply(add, "a", 1, { key: "taken" }));
    await pass(10);
    expect([await balance("b"), await keys()]).toEqual([107, []]);
    expect(errors).toMatchObject([{ code: "refused", message: expect.stringContaining("'taken'") }]);
  });

  test("of cancelling and starting one wins, and each starts once among racing processes", async () => {
    const { engine, join, clock, balance } = await open();
    const keys = Array.from({ length: 30 }, (_, i) => `k${i}`);
    unwrap(
      await engine.applyAll(
        keys.map((key) => later([Account.create(key, { balance: 0 }), add.on(key, 1)], { inMs: 1, key })),
      ),
    );
    const [second, third] = [await join(), await join()];
    await clock.advance(1);
    const passes = Promise.all([engine.recover(), second.recover()]);
    const cancelled = [];
    for (const key of keys) cancelled.push((await third.abort({ key })).ok);
    const started = (await passes).flatMap(({ committed }) => committed);
    expect(await Promise.all(keys.map(balance))).toEqual(cancelled.map((ok) => (ok ? undefined : 1)));
    expect(started).toHaveLength(cancelled.filter((ok) => !ok).length);
  });

  test("prune neither drops one nor revives a cancelled one", async () => {
    const { engine, pass, balance, keys } = await open();
    const origin = refOf(await engine.applyAll([1, 10].map((n) => later(add.on("b", n), { inMs: 100, key: `k${n}` }))));
    expect(await engine.inspect(refOf(await engine.abort({ key: "k10" })))).toMatchObject({
      status: "aborted",
      origin,
    });
    await engine.prune({ before: Infinity });
    expect(await keys()).toEqual(["k1"]);
    await pass(100);
    expect(await balance("b")).toBe(101);
  });

  test("one that was cancelled before its transaction committed stays cancelled through a prune", async () => {
    const { engine, pass, balance } = await open();
    const { ref } = unwrap(await engine.prepareAll([later(add.on("b", 1), { key: "k" })]));
    unwrap(await engine.abort({ key: "k" }));
    await engine.prune({ before: Infinity });
    unwrap(await engine.commit(ref));
    await pass(1);
    expect(await balance("b")).toBe(100);
    await engine.prune({ before: Infinity });
    expect((await engine.transactions()).items).toEqual([]);
  });

  test("a queue of follow-ups does not keep recovery's other work waiting", async () => {
    const [slow, order] = [watchedPayment(), [] as (() => void)[]];
    slow.onCommit = () => new Promise<void>((resolve) => order.push(resolve));
    const { engine, clock } = await open([slow.action], { recovery: { everyMs: 1e9, concurrency: 1 } });
    const { ref } = unwrap(await engine.prepareAll([later(add.on("a", 1))], { ttlMs: 1 }));
    unwrap(await engine.applyAll(["a", "b", "c"].map((id) => later(slow.action.on(id, 1)))));
    await expect.poll(() => order).toHaveLength(1);
    await clock.advance(1);
    const recovering = engine.recover();
    for (let turn = 0; turn < 20; turn++) await engine.inspect(ref);
    order[0]?.();
    await expect.poll(() => order).toHaveLength(2);
    expect(await engine.inspect(ref)).toMatchObject({ status: "aborted" });
    slow.onCommit = () => undefined;
    order[1]?.();
    await recovering;
  });

  test("an entity that is found held is not tried again for each of its follow-ups", async () => {
    const { engine, pass } = await open([], { recovery: { everyMs: 1e9, concurrency: 1 } });
    unwrap(await engine.prepare(add, "a", 1));
    unwrap(await engine.applyAll(Array.from({ length: 50 }, () => later(add.on("a", 1), { inMs: 1 }))));
    using reads = vi.spyOn(partsOf(engine).connection, "read");
    await pass(1);
    expect(reads.mock.calls.filter(([{ entities }]) => entities.length > 0)).toHaveLength(1);
  });

  test("a held entity delays its follow-up and no other", async () => {
    const { engine, pass, balance } = await open();
    const { ref } = unwrap(await engine.prepare(add, "a", 1));
    unwrap(await engine.applyAll(["a", "b"].map((id) => later(add.on(id, 5), { inMs: 1 }))));
    expect((await pass(60_000)).committed).toHaveLength(1);
    unwrap(await engine.commit(ref));
    await pass(0);
    expect([await balance("a"), await balance("b")]).toEqual([106, 105]);
  });

  test("a damaged entry hides no other, delays no other, and can be cancelled", async () => {
    const { engine, pass, balance, errors } = await open();
    await partsOf(engine).entries.write([{ key: "follow-up:bad", value: "{", dueAt: START, when: 0 }]);
    unwrap(await engine.applyAll([later(add.on("a", 1), { inMs: 1, key: "good" })]));
    expect((await engine.followUps()).items).toMatchObject([{ key: "bad", needsAttention: true }, { key: "good" }]);
    await pass(1);
    unwrap(await engine.abort({ key: "bad" }));
    expect([await balance("a"), (await engine.followUps()).items, errors]).toMatchObject([
      101,
      [],
      [{ code: "store-corrupt" }],
    ]);
  });

  test("a refusal ends it, and is recorded under its key", async () => {
    const { engine, pass, keys } = await open();
    const steps = [add.on("a", -500), add.on("a", 1, { revision: 7 }), add.on("nobody", 1)];
    const origin = refOf(await engine.applyAll(steps.map((step, i) => later(step, { inMs: 1 + i }))));
    await pass(3);
    const { items } = await engine.transactions({ status: "aborted" });
    expect(items.map(({ key, origin, timeline }) => [key, origin, timeline.at(-1)?.reason]).sort()).toMatchObject([
      [`${origin}-later-0`, origin, { kind: "rejected", reason: "funds" }],
      [`${origin}-later-1`, origin, { kind: "conflict" }],
      [`${origin}-later-2`, origin, { kind: "not-found" }],
    ]);
    expect(await keys()).toEqual([]);
  });

  test("an update that throws is tried again, then needs attention, and still starts once it is mended", async () => {
    let isBroken = true;
    const fragile = Account.update("fragile", () => (isBroken ? fail("a bug") : { balance: 0 }));
    const { engine, pass, balance, errors } = await open([fragile]);
    unwrap(await engine.applyAll([later(fragile.on("a"), { inMs: 1 })]));
    for (let failures = 1; failures <= 10; failures++) {
      await pass(3_600_000);
      expect((await engine.followUps()).items).toMatchObject([{ error: "a bug", needsAttention: failures === 10 }]);
    }
    expect(errors.at(-1)).toMatchObject({ code: "parked", message: expect.stringContaining("needs attention") });
    isBroken = false;
    await pass(3_600_000);
    expect(await balance("a")).toBe(0);
  });

  test("it waits for a process that knows its action, which is said once", async () => {
    const pay = watchedPayment();
    const { engine, join, pass, errors } = await open();
    unwrap(await engine.applyAll([later(pay.action.on("a", 1))]));
    for (let i = 0; i < 2; i++) await pass(1_000);
    expect(errors).toMatchObject([{ code: "unknown-action" }]);
    expect((await (await join([pay.action])).recover()).committed).toHaveLength(1);
  });

  test("arguments pass their schema once; a bad one is refused in a group, and fails no effect's commit", async () => {
    const tip = Account.update("tip", (_state, cents) => ({ balance: cents }), {
      args: z.number().transform((euros) => euros * 100),
    });
    const bad = later(tip.on("b", "much" as never), { inMs: -5 });
    const pay = Account.action("pay", {
      prepare() {},
      commit: (state) => ({ state, followUps: [bad, later(tip.on("c", 2))] }),
    });
    const { engine, pass, balance } = await open([tip, pay]);
    await expect(engine.applyAll([bad])).rejects.toMatchObject({ code: "invalid-argument" });
    unwrap(await engine.apply(pay, "a"));
    await pass(0);
    expect(await balance("c")).toBe(200);
    expect((await engine.followUps()).items).toMatchObject([{ error: expect.stringContaining("schema") }]);
  });

  test("an effect's follow-up whose schema failed only for the moment is checked again, and runs", async () => {
    let isDown = true;
    const args = { "~standard": { validate: (value: unknown) => (isDown ? fail() : { value: Number(value) * 100 }) } };
    const tip = Account.update("tip", (_state, cents: number) => ({ balance: cents }), { args });
    const pay = Account.action("pay", {
      prepare() {},
      commit: (state) => ({ state, followUps: [later(tip.on("b", 2), { inMs: 5 })] }),
    });
    const { engine, pass, balance } = await open([tip, pay]);
    unwrap(await engine.apply(pay, "a"));
    isDown = false;
    await pass(5);
    expect(await balance("b")).toBe(200);
  });

  test("one with the key of a transaction that leads to it throws, and nothing is written", async () => {
    const { engine, balance, keys } = await open();
    const keyed = later(add.on("b", 1), { key: "k" });
    const calls = [
      () => engine.applyAll([add.on("a", 1), keyed], { key: "k" }),
      () => engine.prepareAll([later([add.on("a", 1), keyed])], { key: "k" }),
      () => engine.applyAll([later([add.on("a", 1), keyed], { key: "k" })]),
      () => engine.transaction((unit) => unit.later([add.on("a", 1), keyed], { key: "k" })),
    ];
    for (const call of calls) await expect(call()).rejects.toThrow(/key 'k'.*Give it a key of its own/);
    expect([await balance("a"), await keys()]).toEqual([100, []]);
    unwrap(await engine.apply(add, "a", 1, { key: "k" }));
  });

  test("an effect's follow-up with its own transaction's key needs attention, and fails nothing", async () => {
    const followUps = [later(add.on("b", 1), { key: "k" })];
    const pay = Account.action("pay", { prepare() {}, commit: (state) => ({ state, followUps }) });
    const { engine, pass } = await open([pay]);
    const { ref } = unwrap(await engine.apply(pay, "a", undefined, { key: "k" }));
    await pass(0);
    expect((await engine.followUps()).items).toMatchObject([
      { key: `${ref}-later-0`, needsAttention: true, error: expect.stringContaining("key 'k'"), steps: [{ args: 1 }] },
    ]);
  });

  test("one on an entity that is removed before it starts throws, and nothing is written", async () => {
    const { engine, balance, keys } = await open();
    const [remove, refund] = [Account.remove("a"), later(add.on("a", 1))];
    const groups = [
      [remove, refund],
      [refund, remove],
      [remove, later([add.on("b", 1), refund])],
      [later([remove, refund])],
    ];
    const message = /step add would not find account 'a'/;
    for (const steps of groups) await expect(engine.applyAll(steps)).rejects.toThrow(message);
    const unit = engine.transaction(async (tx) => [await tx.remove(Account, "a"), await tx.later(add.on("a", 1))]);
    await expect(unit).rejects.toThrow(message);
    expect([await balance("a"), await keys()]).toEqual([100, []]);
  });

  test("one on a removed entity is allowed if the call creates it again, or an effect asked for it", async () => {
    const pay = Account.action("pay", {
      prepare() {},
      commit: (state) => ({ state, followUps: [later(add.on("a", 1))] }),
    });
    const { engine, pass, balance } = await open([pay]);
    const [remove, create] = [Account.remove("a"), Account.create("a", { balance: 0 })];
    const groups = [
      [remove, create, later(add.on("a", 1))],
      [remove, later([create, add.on("a", 2)])],
      [remove, later(add.on("a", 3), { inMs: 1 }), later(create)],
    ];
    for (const [i, steps] of groups.entries()) {
      unwrap(await engine.applyAll(steps));
      await pass(0);
      await pass(1);
      expect(await balance("a")).toBe(i + 1);
    }
    unwrap(await engine.applyAll([pay.on("a"), remove]));
    await pass(0);
    expect((await engine.transactions({ status: "aborted" })).items).toMatchObject([
      { neverStarted: { refused: "not-found", steps: [{ entity: "account", id: "a", action: "add" }] } },
    ]);
  });

  test("cancelling one whose effect was rejected says that it ran, and how it failed", async () => {
    const pay = Account.action("pay", { prepare() {}, commit: () => reject("declined") });
    const { engine, pass } = await open([pay]);
    unwrap(await engine.applyAll([later(pay.on("a"), { key: "k" })]));
    await pass(0);
    expect(await engine.abort({ key: "k" })).toMatchObject({
      error: {
        kind: "too-late",
        status: "aborted",
        message: expect.stringMatching(/already run, and failed.*declined/),
      },
    });
  });

  test("an effect's follow-up that cannot be stored needs attention at once", async () => {
    const followUps = [later(add.on("b", (() => {}) as never))];
    const pay = Account.action("pay", { prepare() {}, commit: (state) => ({ state, followUps }) });
    const { engine, pass, errors } = await open([pay]);
    unwrap(await engine.apply(pay, "a"));
    await pass(0);
    expect((await engine.followUps()).items).toMatchObject([{ needsAttention: true }]);
    expect(errors).toMatchObject([{ message: expect.stringContaining("cancel it") }]);
  });

  test("their effects keep within recovery's concurrency, and they page soonest first", async () => {
    const [pay, charged] = [watchedPayment(), gate()];
    pay.onCommit = () => charged.opened;
    const { engine, clock } = await open([pay.action], { recovery: { everyMs: 1e9, concurrency: 2 } });
    unwrap(
      await engine.applyAll(["c", "b", "a"].map((key, i) => later(pay.action.on(key, 1), { at: START + 3 - i, key }))),
    );
    const first = await engine.followUps({ limit: 2 });
    const second = await engine.followUps({ after: first.next });
    expect([...first.items, ...second.items, second.next].map((item) => item && (item as { key: string }).key)).toEqual(
      ["a", "b", "c", undefined],
    );
    await clock.advance(3);
    const recovering = engine.recover();
    await expect.poll(() => pay.log).toHaveLength(2);
    await clock.advance(0);
    expect(pay.log).toEqual(["pay a", "pay b"]);
    charged.open();
    expect((await recovering).committed).toHaveLength(3);
  });
});

test("a repeat of a keyed group is the same request, though it computes its follow-up's time afresh", async () => {
  const engine = await openBank(memoryStore());
  const send = (at: number, amount = 1) => engine.applyAll([later(add.on("a", amount), { at })], { key: "k" });
  const { ref } = unwrap(await send(8e15));
  expect(await send(8e15 + 1)).toMatchObject({ ok: true, ref });
  expect(await send(8e15, 2)).toMatchObject(refusal("key-reused"));
});

test("a start whose answer is lost does not start twice", async () => {
  let losses = 0;
  const store = faultyStore(memoryStore(), ({ method }) =>
    method === "write" && losses-- > 0 ? "lose-answer" : undefined,
  );
  const clock = manualClock();
  const engine = await openBank(store, [], { clock });
  unwrap(await engine.applyAll([later(add.on("a", 1), { inMs: 1 })]));
  await clock.advance(1);
  losses = 1;
  for (let i = 0; i < 2; i++) await engine.recover();
  expect((await engine.get(Account, "a"))?.state).toEqual({ balance: 101 });
});

test("a store without entries says that it cannot keep follow-ups, and loses none", async () => {
  const withoutEntries = { name: "plain", open: async () => ({ ...(await memoryStore().open()), entries: undefined }) };
  const pay = Account.action("pay", {
    prepare() {},
    commit: (state) => ({ state, followUps: [later(add.on("b", 1))] }),
  });
  const engine = await openBank(withoutEntries, [pay]);
  await expect(engine.applyAll([later(add.on("a", 1))])).rejects.toMatchObject({ code: "store-invalid" });
  expect(await engine.inspect(refOf(await engine.apply(pay, "a")))).toMatchObject({ status: "parked" });
  expect(await engine.abort({ key: "k" })).toMatchObject({ ok: true });
});

test.each([
  [() => later([]), "array of steps"],
  [() => later(reject() as never), "must come from"],
  [() => later(add.on("a", 1), { at: 1, inMs: 1 }), "not both"],
  [() => later(add.on("a", 1), { inMs: Infinity }), "will come"],
  [() => later(add.on("a", 1), { at: new Date("no") }), "Date"],
  [() => later(add.on("a", 1), { delayMs: 1 } as never), "no option"],
])("later refuses %s", (call, words) => {
  expect(call).toThrow(words);
});
