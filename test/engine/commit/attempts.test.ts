import { defineEntity, type RetryOptions, unwrap } from "earnest-store";
import { memoryStore } from "earnest-store/memory";
import { faultyStore, manualClock } from "earnest-store/testing";
import { describe, expect, test } from "vitest";
import { backends } from "../../support/backends.js";
import { gate, openEngine } from "../../support/engines.js";
import { Account, fail, openBank, refOf, refusal, watchedPayment } from "../../support/shop.js";

const LEASE_MS = 30_000;

describe("an effect never starts for an attempt that has ended", () => {
  /** An account stored as version 1, and code whose migrate stalls when an attempt asks for the state. */
  async function openWithSlowMigrate(options: { retry?: RetryOptions; timeoutMs?: number }) {
    const [store, clock, migrated, log] = [memoryStore(), manualClock(), gate(), [] as string[]];
    await openBank(store, [], { clock });
    const stall = { isArmed: false, hasBegun: false, isCutOff: false, onCommit: (): unknown => undefined };
    const Newer = defineEntity<object>("account", {
      version: 2,
      async migrate(state) {
        if (stall.isArmed && !stall.hasBegun) {
          stall.hasBegun = true;
          await migrated.opened;
        }
        return state as object;
      },
    });
    const pay = Newer.action("pay", {
      prepare: () => log.push("prepare"),
      commit: (state) => ({ state, result: [log.push("commit"), stall.onCommit()] }),
      undo: () => log.push("undo"),
      ...options,
    });
    const watched = faultyStore(store, ({ writes }) => {
      stall.isArmed ||= writes.some(({ status }) => status === "committing");
      return stall.isCutOff ? "fail" : undefined;
    });
    const open = (on: typeof store) => openEngine({ store: on, actions: [pay], clock, onError: () => {} });
    const finishMigrate = async () => {
      stall.isCutOff = false;
      migrated.open();
      await clock.advance(0);
    };
    return { engine: await open(watched), other: await open(store), pay, clock, log, stall, finishMigrate };
  }

  test("after its time-out and its own undo", async () => {
    const retry = { attempts: 1, exhausted: "undo" } as const;
    const { engine, pay, clock, log, finishMigrate } = await openWithSlowMigrate({ timeoutMs: 100, retry });
    const paying = engine.apply(pay, "a");
    await clock.advance(100);
    expect(await paying).toMatchObject(refusal("aborted"));
    await finishMigrate();
    expect(log).toEqual(["prepare", "undo"]);
  });

  test("after a verdict that it failed", async () => {
    const { engine, pay, clock, log, finishMigrate } = await openWithSlowMigrate({
      timeoutMs: 100,
      retry: { attempts: 1 },
    });
    const paying = engine.apply(pay, "a");
    await clock.advance(100);
    expect(await engine.resolve(refOf(await paying), { as: "failed" })).toMatchObject({ status: "aborted" });
    await finishMigrate();
    expect(log).toEqual(["prepare"]);
  });

  test("after the engine has closed, which uses up no attempt", async () => {
    const { engine, other, pay, clock, log, finishMigrate } = await openWithSlowMigrate({ retry: { attempts: 1 } });
    const paying = engine.apply(pay, "a");
    await clock.advance(0);
    await engine.close({ graceMs: 0 });
    await finishMigrate();
    expect(log).toEqual(["prepare"]);
    expect((await other.recover()).committed).toEqual([refOf(await paying)]);
  });

  test("after another process has taken over, unnoticed", async () => {
    const retry = { attempts: 1, exhausted: "undo" } as const;
    const { engine, other, pay, clock, log, stall, finishMigrate } = await openWithSlowMigrate({ retry });
    const paying = engine.apply(pay, "a");
    await clock.advance(0);
    stall.isCutOff = true;
    await clock.advance(LEASE_MS + 1);
    expect((await other.recover()).aborted).toHaveLength(1);
    await finishMigrate();
    expect(await paying).toMatchObject(refusal("aborted"));
    expect(log).toEqual(["prepare", "undo"]);
  });

  test("after withinMs has passed while the attempt was being written", async () => {
    const [clock, written] = [manualClock(), gate<undefined>()];
    const pay = watchedPayment({ retry: { delayMs: 0, withinMs: 1_000 } });
    pay.onCommit = () => fail();
    let writes = 0;
    const store = faultyStore(memoryStore(), (call) =>
      call.writes[0]?.status === "committing" && ++writes === 3 ? written.opened : undefined,
    );
    const engine = await openBank(store, [pay.action], { clock });
    const paying = engine.apply(pay.action, "a", 1);
    await clock.advance(1_001);
    written.open(undefined);
    const details = await engine.inspect(refOf(await paying));
    expect(details).toMatchObject({ status: "parked", attempts: 1, error: expect.stringContaining("withinMs") });
    expect(pay.log).toEqual(["pay a"]);
  });

  test("nor does a prepare, once its call has been given up", async () => {
    const { engine, pay, clock, log, stall, finishMigrate } = await openWithSlowMigrate({});
    const controller = new AbortController();
    stall.isArmed = true;
    const paying = engine.apply(pay, "a", undefined, { signal: controller.signal });
    await clock.advance(0);
    controller.abort(new Error("Gone."));
    await expect(paying).rejects.toThrow("Gone.");
    await finishMigrate();
    expect(log).toEqual([]);
  });
});

describe.each(backends)("an answer that comes too late, on $name", ({ create }) => {
  async function startSlowPayment(options: { timeoutMs?: number; retry?: RetryOptions } = {}) {
    const [store, clock, answer, errors] = [create(), manualClock(), gate<unknown>(), [] as Error[]];
    const pay = watchedPayment({ retry: { attempts: 1 }, ...options });
    pay.onCommit = () => answer.opened;
    const onError = (error: Error) => errors.push(error);
    // This engine's timers stand still, as those of a blocked process do.
    const ownClock = manualClock(clock.now());
    const engine = await openBank(store, [pay.action], { clock: ownClock, onError });
    const other = await openBank(store, [pay.action], { clock, onError: () => {} });
    const paying = engine.apply(pay.action, "a", 30, { waitMs: 0 });
    await expect.poll(() => pay.log).toHaveLength(1);
    const ref = (await other.get(Account, "a"))?.pending?.ref as string;
    const result = async () => (await other.inspect(ref))?.steps[0]?.result;
    return { engine, other, clock, ownClock, pay, answer, paying, ref, result, errors };
  }

  test("reaches the journal of a step that another process has parked, and a verdict keeps it", async () => {
    const { other, clock, answer, paying, ref, result } = await startSlowPayment();
    await clock.advance(LEASE_MS);
    expect((await other.recover()).parked).toEqual([ref]);
    const seen = (await other.inspect(ref))?.timeline.length;
    answer.open(undefined);
    expect(await paying).toMatchObject(refusal("in-doubt"));

    const details = await other.inspect(ref);
    expect(details).toMatchObject({ status: "parked", steps: [{ result: "paid 30" }] });
    expect(details?.timeline.at(-1)).toMatchObject({ type: "parked", result: "paid 30", state: { balance: 70 } });
    expect(await other.resolve(ref, { as: "failed" }, { seen })).toMatchObject(refusal("too-late"));
    unwrap(await other.resolve(ref, { as: "done", state: { balance: 70 } }));
    expect(await result()).toBe("paid 30");
  });

  test.each([
    [undefined, "success"],
    ["decline", "a rejection"],
  ])("is journalled after a time-out (%s)", async (value, words) => {
    const { other, ownClock, answer, paying, ref } = await startSlowPayment({ timeoutMs: 100 });
    await ownClock.advance(100);
    await paying;
    answer.open(value);
    await expect.poll(async () => (await other.inspect(ref))?.error).toContain(`answered with ${words}`);
  });

  test("does not disturb the process that took over, and is journalled once that has parked the step", async () => {
    const { other, clock, ownClock, pay, answer, paying, ref, result } = await startSlowPayment({
      retry: { attempts: 2 },
    });
    const second = gate();
    pay.onCommit = () => second.opened.then(() => fail());
    await clock.advance(LEASE_MS);
    const recovering = other.recover();
    await expect.poll(() => pay.log).toHaveLength(2);
    answer.open(undefined);
    await paying;
    second.open();
    expect((await recovering).parked).toEqual([ref]);
    await ownClock.advance(LEASE_MS);
    await expect.poll(result).toBe("paid 30");
  });

  test("is reported if it is a success, and the step has been undone without it", async () => {
    const retry = { attempts: 1, exhausted: "undo" } as const;
    const { ownClock, answer, paying, ref, errors } = await startSlowPayment({ timeoutMs: 100, retry });
    await ownClock.advance(100);
    expect(await paying).toMatchObject(refusal("aborted"));
    answer.open(undefined);
    await expect.poll(() => errors).toMatchObject([{ code: "effect-failed", ref }]);
  });

  test("is reported if it is a success, and a person has already said that the step failed", async () => {
    const { other, clock, answer, paying, ref, errors } = await startSlowPayment();
    await clock.advance(LEASE_MS);
    await other.recover();
    unwrap(await other.resolve(ref, { as: "failed" }));
    answer.open(undefined);
    await paying;
    expect(errors).toMatchObject([{ code: "effect-failed", ref, message: expect.stringContaining("had succeeded") }]);
  });
});
