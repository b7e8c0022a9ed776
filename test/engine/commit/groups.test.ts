import { createEngine, type Engine, type Store, unwrap } from "earnest-store";
import { memoryStore } from "earnest-store/memory";
import { faultyStore, manualClock } from "earnest-store/testing";
import { describe, expect, test, vi } from "vitest";
import { backends } from "../../support/backends.js";
import { gate, openEngine } from "../../support/engines.js";
import { Account, add, fail, openBank, refOf, refusal, watchedPayment } from "../../support/shop.js";

const balances = async (engine: Engine) =>
  (await engine.list(Account)).items.map(
    ({ id, revision, state, pending }) => `${id}@${revision} ${state.balance}${pending ? " held" : ""}`,
  );
const UNTOUCHED = ["a@0 100", "b@0 100", "c@0 100"];

function threePayments(retry = {}) {
  const log: string[] = [];
  const [first, second, third] = [1, 2, 3].map((n) => watchedPayment({ name: `pay${n}`, log, retry })) as [
    Payment,
    Payment,
    Payment,
  ];
  const steps = [first.action.on("a", 1), second.action.on("b", 2), third.action.on("a", 3)];
  return { log, first, second, third, steps, actions: [first.action, second.action, third.action] };
}
type Payment = ReturnType<typeof watchedPayment>;

describe.each(backends)("groups on $name", ({ create }) => {
  test("steps commit in order, unseen until the last, and each changed entity gains one revision", async () => {
    const { log, third, steps, actions } = threePayments();
    const engine = await openBank(create(), actions);
    const seen: unknown[] = [];
    third.onCommit = async ({ results }) => seen.push(results, await balances(engine));
    const outcome = unwrap(
      await engine.applyAll([
        add.on("a", 10),
        ...steps,
        add.on("a", 5),
        Account.check("c", 0),
        Account.create("d", { balance: 1 }),
      ]),
    );
    expect(log).toEqual(["pay1 a", "pay2 b", "pay3 a"]);
    expect(seen).toEqual([[undefined, "paid 1", "paid 2"], UNTOUCHED.map((line) => `${line} held`)]);
    expect(await balances(engine)).toEqual(["a@1 111", "b@1 98", "c@0 100", "d@0 1"]);
    expect(outcome.steps.map(({ revision, result }) => [revision, result])).toEqual([
      [1, undefined],
      [1, "paid 1"],
      [1, "paid 2"],
      [1, "paid 3"],
      [1, undefined],
      [0, undefined],
      [0, undefined],
    ]);
    expect(await engine.commit(outcome.ref)).toEqual(outcome);
    expect((await engine.history(Account, "a")).items[1]?.steps.map(({ action }) => action)).toEqual([
      "add",
      "pay1",
      "pay3",
      "add",
    ]);
  });

  test("a refusal names its entity or step, and nothing is held", async () => {
    const engine = await openBank(create());
    const asSecond = (step: Parameters<Engine["applyAll"]>[0][number]) => engine.applyAll([add.on("a", 1), step]);
    expect(await asSecond(add.on("b", -500))).toMatchObject(refusal("rejected", { step: 1, id: "b" }));
    expect(await asSecond(add.on("z", 1))).toMatchObject(refusal("not-found", { id: "z" }));
    expect(await asSecond(Account.create("b", { balance: 0 }))).toMatchObject(refusal("exists", { id: "b" }));
    expect(await asSecond(Account.check("c", 4))).toMatchObject(refusal("conflict", { id: "c", revision: 0 }));
    expect(await engine.applyAll([Account.remove("a"), add.on("a", 1)])).toMatchObject(
      refusal("not-found", { id: "a" }),
    );
    expect(await balances(engine)).toEqual(UNTOUCHED);
    const { ref } = unwrap(await engine.prepare(add, "b", 1));
    expect(await asSecond(add.on("b", 1, { revision: 0 }))).toMatchObject(refusal("pending", { id: "b", ref }));
    expect(await engine.applyAll([add.on("a", 1), add.on("b", 1)], { waitMs: 10 })).toMatchObject(
      refusal("pending", { id: "b", ref }),
    );
  });

  test("a prepared group holds even what it will create, and another engine can commit it", async () => {
    const { steps, actions } = threePayments();
    const store = create();
    const [engine, other] = [await openBank(store, actions), await openBank(store, actions)];
    const held = unwrap(
      await engine.prepareAll([
        add.on("a", 10),
        ...steps,
        Account.remove("a"),
        Account.create("a", { balance: 7 }),
        Account.create("d", { balance: 1 }),
      ]),
    );
    expect(held.steps.slice(1, 4)).toEqual([{ plan: { amount: 1 } }, { plan: { amount: 2 } }, { plan: undefined }]);
    expect(await other.get(Account, "d")).toBeUndefined();
    expect(await other.create(Account, "d", { balance: 0 }, { waitMs: 0 })).toMatchObject(refusal("pending"));
    unwrap(await other.commit(held.ref));
    expect(await balances(engine)).toEqual(["a@1 7", "b@1 98", "c@0 100", "d@0 1"]);
  });

  test("when a step is rejected, the earlier effects are undone in reverse", async () => {
    const { log, third, steps, actions } = threePayments();
    third.onCommit = () => "decline";
    const engine = await openBank(create(), actions);
    const outcome = await engine.applyAll([...steps, Account.create("d", { balance: 0 })]);
    expect(outcome).toMatchObject(refusal("rejected", { step: 2, reason: "declined" }));
    expect(log).toEqual(["pay1 a", "pay2 b", "pay3 a", "undo pay2 b", "undo pay1 a"]);
    expect(await balances(engine)).toEqual(UNTOUCHED);
    expect(await engine.create(Account, "d", { balance: 0 })).toMatchObject({ revision: 0 });
  });

  test("an undo gets the state, plan and result of its effect, and a key of its own", async () => {
    const undo = vi.fn();
    const double = Account.action("double", {
      prepare: ({ balance }) => balance,
      commit: (_, was) => ({ state: { balance: was * 2 }, result: was }),
      undo,
    });
    const engine = await openBank(create(), [double]);
    const ref = refOf(await engine.applyAll([add.on("a", 1), double.on("a"), double.on("a"), add.on("a", -1_000)]));
    const context = (step: number, result: number) => ({
      commitKey: `${ref}-${step}`,
      idempotencyKey: `${ref}-${step}-undo`,
      result,
    });
    expect(undo.mock.calls).toMatchObject([
      [{ balance: 202 }, 202, context(2, 202)],
      [{ balance: 101 }, 101, context(1, 101)],
    ]);
  });

  test("of two steps that each take the last seat, the second is rejected", async () => {
    const pay = watchedPayment();
    const engine = await openBank(create(), [pay.action]);
    expect(await engine.applyAll([add.on("a", -100), add.on("a", -100)])).toMatchObject(
      refusal("rejected", { step: 1 }),
    );
    expect(await engine.applyAll([pay.action.on("a", 100), pay.action.on("a", 100)])).toMatchObject(
      refusal("rejected", { step: 1, reason: "funds" }),
    );
    expect(pay.log).toEqual(["pay a", "undo pay a"]);
    expect(await balances(engine)).toEqual(UNTOUCHED);
  });

  test("a late prepare that throws has the earlier effects undone before its exception passes through", async () => {
    const pay = watchedPayment();
    const broken = Account.update("broken", () => fail("a bug"));
    const engine = await openBank(create(), [pay.action, broken]);
    const send = () => engine.applyAll([pay.action.on("a", 1), broken.on("a")], { key: "k" });
    await expect(send()).rejects.toThrow("a bug");
    expect(await send()).toMatchObject(refusal("aborted", { message: expect.stringContaining("a bug") }));
    expect(pay.log).toEqual(["pay a", "undo pay a"]);
  });

  test("with exhausted: undo, the step in doubt is undone too", async () => {
    const { log, second, steps, actions } = threePayments({ attempts: 2, delayMs: 0, exhausted: "undo" });
    second.onCommit = () => fail();
    const engine = await openBank(create(), actions);
    expect(await engine.applyAll(steps, { waitMs: Infinity })).toMatchObject(
      refusal("aborted", { message: expect.stringContaining("step 1") }),
    );
    expect(log).toEqual(["pay1 a", "pay2 b", "pay2 b", "undo pay2 b", "undo pay1 a"]);
    expect(await balances(engine)).toEqual(UNTOUCHED);
  });

  test("an undo that keeps failing parks, and goes on from there once it is resolved", async () => {
    const { log, second, third, steps, actions } = threePayments({ attempts: 2, delayMs: 0 });
    third.onCommit = () => "decline";
    second.onUndo = () => fail();
    const store = create();
    const engine = await openBank(store, actions);
    const ref = refOf(await engine.applyAll(steps, { waitMs: Infinity }));
    expect(await engine.inspect(ref)).toMatchObject({ status: "parked", current: { step: 1, phase: "undo" } });
    const operator = await openEngine({ store });
    await expect(operator.resolve(ref, { as: "done", state: {} })).rejects.toThrow("undo of step 1");
    expect(await operator.resolve(ref, { as: "failed" })).toMatchObject({ status: "undoing" });
    expect(await engine.recover()).toMatchObject({ aborted: [ref] });
    expect(log.slice(3)).toEqual(["undo pay2 b", "undo pay2 b", "undo pay1 a"]);
    expect((await engine.inspect(ref))?.steps.map(({ status }) => status)).toEqual(["undone", "left", "rejected"]);
    expect(await engine.commit(ref)).toMatchObject(
      refusal("rejected", { message: expect.stringContaining("step 1 was not undone") }),
    );
  });

  test.each([false, true])("recovery resumes from a crash at any write (declined: %s)", async (declined) => {
    const whole = ["pay1 a", "pay2 b", "pay3 a", ...(declined ? ["undo pay2 b", "undo pay1 a"] : [])];
    for (let lostWrite = 1; lostWrite <= whole.length; lostWrite++) {
      const { log, third, steps, actions } = threePayments();
      third.onCommit = () => declined && "decline";
      const store = create();
      const survivor = await openBank(store, actions, { clock: manualClock(30_000) });
      const crashed = gate();
      let writes = 0;
      const dying = faultyStore(store, ({ method }) => {
        if (method !== "write" || writes++ < lostWrite) return undefined;
        crashed.open();
        return "crash-before";
      });
      void (await createEngine({ store: dying, actions, recovery: false, clock: manualClock(0) })).applyAll(steps);
      await crashed.opened;
      await survivor.recover();
      expect(log).toEqual([...whole.slice(0, lostWrite), ...whole.slice(lostWrite - 1)]);
      expect(await balances(survivor)).toEqual(declined ? UNTOUCHED : ["a@1 96", "b@1 98", "c@0 100"]);
      await survivor.close();
    }
  });

  test("groups in opposite orders do not deadlock, in one engine or across two", async () => {
    const store = create();
    const engines = [await openBank(store), await openBank(store)];
    const pairs = ["ab", "ba", "bc", "cb", "ca", "ac"].flatMap((pair) => [pair, pair, pair]);
    const moves = engines.flatMap((engine) =>
      pairs.map(([from, to]) =>
        engine.applyAll([add.on(from as string, -1), add.on(to as string, 1)], { waitMs: Infinity }),
      ),
    );
    for (const outcome of await Promise.all(moves)) unwrap(outcome);
    expect(await balances(engines[0] as Engine)).toEqual(["a@24 100", "b@24 100", "c@24 100"]);
  });

  test.each(["unpinned", "pinned"])("a stream of %s single actions does not starve a group", async (kind) => {
    const pay = watchedPayment();
    pay.onCommit = () => new Promise((resolve) => setTimeout(resolve, 2));
    const engine = await openBank(create(), [pay.action]);
    let isDone = false;
    const stream = async (id: string) => {
      for (let revision = 0; !isDone; ) {
        const outcome = await engine.apply(pay.action, id, 0, kind === "pinned" ? { revision } : {});
        if (outcome.ok) revision = outcome.revision;
        else if (outcome.error.kind === "conflict") revision = outcome.error.revision;
      }
    };
    const streams = ["a", "a", "b", "b", "c", "c"].map(stream);
    await expect.poll(() => pay.log.length, { timeout: 30_000 }).toBeGreaterThan(6);
    const outcome = await engine.applyAll(
      ["a", "b", "c"].map((id) => add.on(id, 1)),
      { waitMs: 30_000 },
    );
    isDone = true;
    await Promise.all(streams);
    expect(outcome).toMatchObject({ ok: true });
  });

  test("a group of 1,000 steps commits, and reads back whole", async () => {
    const pay = watchedPayment();
    const engine = await openBank(create(), [pay.action]);
    const steps = Array.from({ length: 1_000 }, (_, i) =>
      i % 20 === 0 ? pay.action.on("a", 1) : Account.create(`n${i}`, { balance: i }),
    );
    const outcome = unwrap(await engine.applyAll(steps));
    expect(await engine.commit(outcome.ref)).toEqual(outcome);
    expect(await engine.get(Account, "a")).toMatchObject({ revision: 1, state: { balance: 50 } });
  });
});

test("a group in which an effect without an undo could need one is refused before anything is held", async () => {
  const pay = watchedPayment();
  const final = Account.action("final", { prepare: () => null, commit: (state) => ({ state }) });
  const engine = await openBank(memoryStore(), [pay.action, final]);
  for (const later of [pay.action.on("b", 1), add.on("a", 1)]) {
    await expect(engine.applyAll([final.on("a"), later])).rejects.toMatchObject({
      code: "undo-missing",
      message: expect.stringContaining("step 0 (account.final)"),
    });
  }
  expect(await balances(engine)).toEqual(UNTOUCHED);
  expect(
    await engine.applyAll([pay.action.on("b", 1), final.on("a"), add.on("c", 1), Account.remove("a")]),
  ).toMatchObject({ ok: true });
});

test("the text written for a group grows in step with its length", async () => {
  const written = async (length: number) => {
    const real = memoryStore();
    let total = 0;
    const open: Store["open"] = async () => {
      const connection = await real.open();
      const write: typeof connection.write = (writes) => {
        total += JSON.stringify(writes).length;
        return connection.write(writes);
      };
      return { ...connection, write };
    };
    const pay = watchedPayment();
    const engine = await openBank({ name: "measured", open }, [pay.action]);
    unwrap(await engine.applyAll(Array.from({ length }, () => pay.action.on("a", 0))));
    return total;
  };
  expect((await written(1_000)) / (await written(100))).toBeLessThan(11);
});
