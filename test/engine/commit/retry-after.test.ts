import { type RetryOptions, retryAfter } from "earnest-store";
import { memoryStore } from "earnest-store/memory";
import { manualClock } from "earnest-store/testing";
import { expect, test } from "vitest";
import { Account, fail, openBank, refOf, refusal, watchedPayment } from "../../support/shop.js";

async function openThrottled(retry: RetryOptions, answer: (call: number) => ReturnType<typeof retryAfter> | undefined) {
  const [clock, calls] = [manualClock(0), [] as number[]];
  const pay = Account.action("pay", {
    prepare() {},
    commit: (state) => answer(calls.push(clock.now())) ?? { state, result: "paid" },
    retry,
  });
  const engine = await openBank(memoryStore(), [pay], { clock, recovery: true, onError: () => {} });
  return { engine, pay, clock, calls };
}

test.each(["returned", "thrown"])("%s, it sets the next attempt's time and uses no attempt", async (how) => {
  const { engine, pay, clock, calls } = await openThrottled({ attempts: 2 }, (call) => {
    if (call === 4) fail();
    const later = call < 4 ? retryAfter(10_000, new Error("429")) : undefined;
    if (later && how === "thrown") throw later;
    return later;
  });
  const outcome = await engine.apply(pay, "a");
  expect(outcome).toMatchObject(refusal("in-doubt", { message: expect.stringContaining("429") }));
  await clock.advance(31_000);
  expect(calls).toEqual([0, 10_000, 20_000, 30_000, 31_000]);
  expect(await engine.commit(refOf(outcome))).toMatchObject({ ok: true, result: "paid" });
});

test("a time beyond withinMs parks the step at once", async () => {
  const { engine, pay, calls } = await openThrottled({ withinMs: 1_000 }, () => retryAfter(1_001));
  const details = await engine.inspect(refOf(await engine.apply(pay, "a")));
  expect(details).toMatchObject({ status: "parked", error: expect.stringContaining("withinMs") });
  expect(calls).toHaveLength(1);
});

test("code that always asks for no pause at all does not spin", async () => {
  const { engine, pay, clock, calls } = await openThrottled({}, () => retryAfter(-5));
  void engine.apply(pay, "a");
  await expect.poll(() => calls.length).toBe(101);
  await clock.advance(10);
  expect(calls).toHaveLength(101);
});

test("an undo that returns it has not been done", async () => {
  const decline = watchedPayment({ name: "decline" });
  decline.onCommit = () => "decline";
  const answers = [retryAfter(1), retryAfter(1)];
  const refund = Account.action("refund", {
    prepare() {},
    commit: (state) => ({ state }),
    undo: () => answers.pop(),
    retry: { attempts: 1 },
  });
  const engine = await openBank(memoryStore(), [refund, decline.action]);
  const outcome = await engine.applyAll([refund.on("a"), decline.action.on("b", 1)]);
  expect(await engine.inspect(refOf(outcome))).toMatchObject({ status: "aborted", steps: [{ undoAttempts: 3 }, {}] });
});

test("it needs a number, and is never stored as a plan", async () => {
  for (const ms of [Number.NaN, "60", undefined]) expect(() => retryAfter(ms as number)).toThrow("milliseconds");
  const early = Account.action("early", { prepare: () => retryAfter(1), commit: (state) => ({ state }) });
  const engine = await openBank(memoryStore(), [early]);
  await expect(engine.apply(early, "a")).rejects.toThrow(/RetryAfter/);
});
