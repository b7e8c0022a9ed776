import { defineEntity, EarnestError, unwrap } from "earnest-store";
import { memoryStore } from "earnest-store/memory";
import { faultyStore, manualClock } from "earnest-store/testing";
import { describe, expect, test, vi } from "vitest";
import { backends } from "../../support/backends.js";
import { gate, openEngine } from "../../support/engines.js";
import { Account, fail, openBank, refOf, refusal, watchedPayment } from "../../support/shop.js";

describe.each(backends)("retries and parking on $name", ({ create }) => {
  async function setUp(options: Parameters<typeof watchedPayment>[0]) {
    const clock = manualClock();
    const pay = watchedPayment(options);
    const errors: Error[] = [];
    const store = create();
    const engine = await openBank(store, [pay.action], { clock, onError: (error) => errors.push(error) });
    pay.onCommit = () => fail();
    return { clock, pay, store, engine, errors, send: () => engine.apply(pay.action, "a", 30, { waitMs: 0 }) };
  }

  test("a call retries in place with one key, while the next attempt is due within its waitMs", async () => {
    const pay = watchedPayment({ retry: { delayMs: 2 } });
    pay.onCommit = ({ attempt }) => attempt < 3 && fail();
    const engine = await openBank(create(), [pay.action]);
    const { ref } = unwrap(await engine.apply(pay.action, "a", 30, { waitMs: 60_000 }));
    expect(pay.keys).toEqual(Array(3).fill(`${ref}-0`));
    expect(await engine.inspect(ref)).toMatchObject({ attempts: 3, error: undefined });
  });

  test("the back-off doubles, survives in the store, and ends in parking", async () => {
    const { clock, pay, engine, errors, send } = await setUp({
      retry: { attempts: 5, delayMs: 1_000, maxDelayMs: 3_000 },
    });
    const outcome = await send();
    expect(outcome).toMatchObject(refusal("in-doubt", { cause: new Error("the gateway is down") }));
    const ref = refOf(outcome);
    for (const ceilingMs of [1_000, 2_000, 3_000, 3_000]) {
      const delayMs = ((await engine.inspect(ref))?.dueAt as number) - clock.now();
      expect(delayMs).toBeGreaterThanOrEqual(ceilingMs / 2);
      expect(delayMs).toBeLessThanOrEqual(ceilingMs);
      await clock.advance(delayMs - 1);
      expect(Object.values(await engine.recover()).flat()).toEqual([]);
      await clock.advance(1);
      const { retrying, parked } = await engine.recover();
      expect([...retrying, ...parked]).toEqual([ref]);
    }
    await clock.advance(1e10);
    await engine.recover();
    expect(pay.log).toHaveLength(5);
    expect(await engine.inspect(ref)).toMatchObject({
      status: "parked",
      error: expect.stringContaining("the gateway is down"),
    });
    expect(await engine.commit(ref)).toMatchObject(refusal("in-doubt"));
    expect((await engine.get(Account, "a"))?.pending?.status).toBe("parked");
    expect(errors).toMatchObject([...Array(3).fill({ code: "effect-failed", ref }), { code: "parked", ref }]);
  });

  test("no attempt starts once the provider may have forgotten the key", async () => {
    const { clock, pay, engine, send } = await setUp({});
    const ref = refOf(await send());
    await clock.advance(23 * 3_600_000 + 1);
    expect(await engine.recover()).toMatchObject({ parked: [ref] });
    expect((await engine.inspect(ref))?.error).toContain("may have forgotten the key");
    expect(pay.log).toHaveLength(1);
  });

  test("a hung effect times out, its signal fires, and its late answer changes nothing", async () => {
    const { clock, pay, engine, send } = await setUp({ timeoutMs: 500, retry: { attempts: 1 } });
    const [started, late] = [gate<AbortSignal>(), gate()];
    pay.onCommit = (context) => Promise.all([started.open({ ...context }.signal), late.opened]);
    const sending = send();
    const signal = await started.opened;
    await clock.advance(499);
    expect(signal.aborted).toBe(false);
    await clock.advance(1);
    expect(await sending).toMatchObject(refusal("in-doubt", { cause: { code: "effect-timeout" } }));
    expect(signal.aborted).toBe(true);
    late.open();
    await clock.advance(1);
    expect(await engine.get(Account, "a")).toMatchObject({ revision: 0, pending: { status: "parked" } });
  });

  test.each([
    ["no state", { result: "ch_1" }],
    ["an unstorable state", { state: { balance: () => 1 }, result: "ch_1" }],
    ["a state that is too large", { state: "x".repeat(2 ** 20), result: "ch_1" }],
  ])("an effect that returns %s parks at once", async (_, returned) => {
    const commit = vi.fn(() => returned as never);
    const odd = Account.action("odd", { prepare: () => null, commit });
    const engine = await openBank(create(), [odd]);
    const outcome = await engine.apply(odd, "a");
    expect(outcome).toMatchObject(refusal("in-doubt", { cause: expect.any(EarnestError) }));
    const details = await engine.inspect(refOf(outcome));
    expect(details).toMatchObject({ status: "parked", error: expect.stringContaining("The effect succeeded") });
    expect(JSON.stringify(details?.timeline.at(-1))).toContain("ch_1");
    expect(commit).toHaveBeenCalledOnce();
    await engine.resolve(refOf(outcome), { as: "done", state: { balance: 0 } });
    expect(await engine.commit(refOf(outcome))).toMatchObject({ result: "ch_1" });
  });

  test("the verdict retry gives a parked step its attempts again", async () => {
    const { pay, engine, send } = await setUp({ retry: { attempts: 1 } });
    const ref = refOf(await send());
    expect(await engine.resolve(ref, { as: "retry" })).toEqual({ ok: true, ref, status: "parked" });
    pay.onCommit = () => {};
    expect(await engine.resolve(ref, { as: "retry" })).toEqual({ ok: true, ref, status: "committed" });
    expect(pay.keys).toEqual(Array(3).fill(`${ref}-0`));
  });

  test("the verdict done commits the given state, without the application's code, and is journalled", async () => {
    const { clock, store, engine, send } = await setUp({ retry: { attempts: 1 } });
    const ref = refOf(await send());
    const operator = await openEngine({ store, clock });
    await expect(operator.resolve(ref, { as: "done" })).rejects.toThrow("needs the state");
    const verdict = { as: "done", state: { balance: 70 }, result: "by phone" } as const;
    expect(await operator.resolve(ref, verdict, { seen: 3 })).toMatchObject(refusal("too-late"));
    expect(await operator.resolve(ref, verdict, { meta: "on call", seen: 4 })).toMatchObject({ status: "committed" });
    expect(await engine.commit(ref)).toEqual({
      ok: true,
      ref,
      revision: 1,
      state: { balance: 70 },
      result: "by phone",
    });
    expect((await engine.inspect(ref))?.timeline).toContainEqual(
      expect.objectContaining({ type: "resolved", as: "done", meta: "on call" }),
    );
  });

  test("the verdict failed frees the entity, and of two verdicts only one counts", async () => {
    const { engine, send } = await setUp({ retry: { attempts: 1 } });
    const ref = refOf(await send());
    const verdicts = await Promise.all(
      ["no charge", "second"].map((reason) => engine.resolve(ref, { as: "failed", reason })),
    );
    expect(verdicts).toMatchObject([{ ok: true, status: "aborted" }, refusal("too-late")]);
    expect(await engine.commit(ref)).toMatchObject(refusal("rejected", { reason: "no charge" }));
    expect(await engine.get(Account, "a")).toMatchObject({ revision: 0, pending: undefined });
  });
});

test("an effect's success is not lost when its write fails, so it is neither parked nor undone", async () => {
  const pay = watchedPayment({ retry: { attempts: 1, exhausted: "undo" } });
  const clock = manualClock();
  let isFull = false;
  const store = faultyStore(memoryStore(), ({ method }) => {
    if (isFull && method === "write") throw new EarnestError("store-full", "No space.");
    return undefined;
  });
  const engine = await openBank(store, [pay.action], { clock });
  pay.onCommit = () => (isFull = true);
  const error = await engine.apply(pay.action, "a", 30).catch((thrown) => thrown);
  await clock.advance(60_000);
  isFull = false;
  await engine.recover();
  expect(await engine.commit(error.ref)).toMatchObject({ ok: true, result: "paid 30" });
  expect(pay.log).toEqual(["pay a"]);
});

test("a bare state that has a field named state is not taken for { state }", async () => {
  const Order = defineEntity<{ state: string; total: number }>("order");
  const pay = Order.action("pay", { prepare: () => null, commit: (order) => ({ ...order, state: "paid" }) as never });
  const engine = await openEngine({ store: memoryStore(), actions: [pay] });
  await engine.create(Order, "o", { state: "open", total: 5 });
  expect(await engine.apply(pay, "o")).toMatchObject(refusal("in-doubt"));
});

test("a step that is prepared late has a prepare's minute, not its effect's timeoutMs", async () => {
  const clock = manualClock();
  const pay = watchedPayment();
  const slow = Account.action("slow", {
    prepare: () => new Promise(setImmediate).then(() => clock.advance(1_000)),
    commit: (state) => ({ state }),
    timeoutMs: 100,
  });
  const engine = await openBank(memoryStore(), [pay.action, slow], { clock });
  expect(await engine.applyAll([pay.action.on("a", 1), slow.on("a")])).toMatchObject({ ok: true });
});
