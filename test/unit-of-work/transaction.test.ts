import {
  currentTransaction,
  type Engine,
  finishOnly,
  reject,
  TransientError,
  type UnitOfWork,
  unwrap,
} from "earnest-store";
import { memoryStore } from "earnest-store/memory";
import { manualClock } from "earnest-store/testing";
import { describe, expect, test, vi } from "vitest";
import { backends } from "../support/backends.js";
import { gate } from "../support/engines.js";
import { Account, add, fail, openBank, refOf, refusal, watchedPayment } from "../support/shop.js";
import { balanceOf } from "./recorder.js";

describe.each(backends)("units of work on $name", ({ create }) => {
  test("staged steps are seen by later reads and by nobody else, and commit as one group", async () => {
    const pay = watchedPayment();
    const engine = await openBank(create(), [pay.action]);
    const outcome = await engine.transaction(
      async (tx) => {
        await tx.apply(add, "a", 5);
        await tx.create(Account, "d", { balance: 1 });
        await tx.remove(Account, "c");
        expect(await tx.apply(pay.action, "a", 105)).toEqual({
          ok: true,
          state: { balance: 105 },
          plan: { amount: 105 },
        });
        await tx.apply(add, "a", 7);
        expect([await balanceOf(engine, "a"), pay.log]).toEqual([100, []]);
        tx.note("first");
        tx.note("second");
        tx.setUser("u1");
        tx.setMeta({ ip: "::1" });
        return [(await tx.get(Account, "d"))?.state, await tx.get(Account, "c")];
      },
      { meta: { request: 9 } },
    );
    expect(outcome).toEqual({ ok: true, ref: expect.any(String), value: [{ balance: 1 }, undefined] });
    expect((await engine.history(Account, "a")).items[1]).toMatchObject({
      ref: refOf(outcome),
      state: { balance: 7 },
      meta: { request: 9, user: "u1", ip: "::1", notes: ["first", "second"] },
    });
  });

  test("of two that each read both entities and write a different one, only one commits at its first attempt", async () => {
    const store = create();
    const engines = [await openBank(store), await openBank(store)];
    const [bothRead, attempts] = [gate(), [0, 0]];
    let readers = 0;
    const withdraw = (engine: Engine, i: number) =>
      engine.transaction(async (tx) => {
        attempts[i] = (attempts[i] as number) + 1;
        const accounts = await Promise.all(["a", "b"].map((id) => tx.get(Account, id)));
        if (++readers === 2) bothRead.open();
        await bothRead.opened;
        if (accounts.some((account) => account?.state.balance === 0)) return reject("one must keep its money");
        return tx.apply(add, "ab"[i] as string, -100);
      });
    const outcomes = await Promise.all(engines.map(withdraw));
    expect(attempts.toSorted()).toEqual([1, 2]);
    expect(outcomes.map((outcome) => outcome.ok || outcome.error.kind).sort()).toEqual(["rejected", true]);
  });

  test("an absence that was read is checked at commit", async () => {
    const engine = await openBank(create());
    await engine.remove(Account, "c");
    for (const id of ["never", "c"]) {
      const [quiet, raced] = [engine.begin(), engine.begin()];
      for (const tx of [quiet, raced]) expect(await tx.get(Account, id)).toBeUndefined();
      const { ref } = unwrap(await quiet.commit());
      expect(await engine.commit(ref)).toMatchObject({ ok: true });
      await engine.create(Account, id, { balance: 0 });
      expect(await raced.commit()).toMatchObject(refusal("conflict", { id }));
    }
  });
});

test("a throw aborts, and is rethrown", async () => {
  const engine = await openBank(memoryStore());
  const error = new Error("mine");
  const work = vi.fn((tx: UnitOfWork) => tx.apply(add, "a", 1).then(() => Promise.reject(error)));
  await expect(engine.transaction(work)).rejects.toBe(error);
  expect([work.mock.calls.length, await balanceOf(engine, "a")]).toEqual([1, 100]);
});

test("a step that is refused or throws fails the whole unit, even if the work never looks", async () => {
  const engine = await openBank(memoryStore());
  const transfer = (from: (tx: UnitOfWork) => unknown) =>
    engine.transaction((tx) => {
      from(tx);
      void tx.apply(add, "b", 500);
    });
  expect(await transfer((tx) => tx.apply(add, "a", -500))).toMatchObject(
    refusal("rejected", { reason: "funds", step: 0 }),
  );
  expect(await transfer((tx) => tx.apply(add, "z", -500))).toMatchObject(refusal("not-found"));
  await expect(transfer((tx) => tx.apply(add, "", -500).catch(() => {}))).rejects.toThrow("An id must be");
  expect(await balanceOf(engine, "b")).toBe(100);
});

test("a refusal that rested on a stale read is tried again", async () => {
  const engine = await openBank(memoryStore());
  let attempt = 0;
  const outcome = await engine.transaction(async (tx) => {
    const step = await tx.apply(add, "a", -150);
    if (++attempt < 3) await engine.apply(add, "a", 25);
    if (attempt === 2) unwrap(step);
  });
  expect([outcome.ok, attempt, await balanceOf(engine, "a")]).toEqual([true, 3, 0]);
});

test("what is committed is the state that the work saw, even from an update that never repeats itself", async () => {
  const roll = Account.update("roll", () => ({ balance: Math.random() }));
  const engine = await openBank(memoryStore(), [roll]);
  const { value } = unwrap(await engine.transaction(async (tx) => unwrap(await tx.apply(roll, "a")).state.balance));
  expect(await balanceOf(engine, "a")).toBe(value);
});

test("the work runs again on pending, a TransientError or a participant's say-so, up to its attempts", async () => {
  const engine = await openBank(memoryStore());
  await engine.prepare(add, "a", 1);
  const held = vi.fn((tx: UnitOfWork) => tx.get(Account, "a"));
  expect(await engine.transaction(held, { attempts: 2 })).toMatchObject(refusal("pending"));
  expect(held).toHaveBeenCalledTimes(2);

  const transient = vi.fn(() => Promise.reject(new TransientError("busy")));
  await expect(engine.transaction(transient)).rejects.toThrow("busy");
  expect(transient).toHaveBeenCalledTimes(3);

  let votes = 0;
  const moody = {
    ...finishOnly(() => {}),
    vote: () => ++votes >= 3 || fail("later"),
    shouldRetry: (error: unknown) => (error as Error).message === "later",
  };
  expect(await engine.transaction((tx) => tx.join(moody))).toMatchObject({ ok: true });
  expect(votes).toBe(3);
});

test("the work never runs again once an effect has started", async () => {
  const pay = watchedPayment();
  const late = Account.update("late", () => Promise.reject(new TransientError("busy")));
  const engine = await openBank(memoryStore(), [pay.action, late]);
  const work = vi.fn((tx: UnitOfWork) => Promise.all([tx.apply(pay.action, "a", 1), tx.apply(late, "a")]));
  await expect(engine.transaction(work)).rejects.toThrow("busy");
  expect([work.mock.calls.length, pay.log]).toEqual([1, ["pay a", "undo pay a"]]);
});

test("the work does not run again after it has run an effect through the engine itself", async () => {
  const pay = watchedPayment();
  const seen: unknown[] = [];
  pay.onCommit = () => seen.push(currentTransaction());
  const engine = await openBank(memoryStore(), [pay.action]);
  const outcome = await engine.transaction((tx) => tx.get(Account, "a").then(() => engine.apply(pay.action, "a", 1)));
  expect([outcome, seen]).toMatchObject([refusal("conflict"), [undefined]]);
});

test.each<[string, (engine: Engine, payNow: () => Promise<unknown>) => unknown]>([
  ["is still waiting for its turn", (_, payNow) => payNow()],
  ["is asked for during the pause", (_, payNow) => new Promise(setImmediate).then(payNow)],
  ["is asked for inside another engine's unit", (other, payNow) => other.transaction(payNow)],
  ["is asked for there by a doomed unit", (other, payNow) => [currentTransaction()?.doom(), other.transaction(payNow)]],
])("the work does not run again if its effect %s", async (_, branch) => {
  const pay = watchedPayment();
  const clock = manualClock();
  const [engine, other] = [await openBank(memoryStore(), [pay.action], { clock }), await openBank(memoryStore())];
  const release = gate();
  pay.onCommit = () => release.opened;
  const payments: Promise<unknown>[] = [engine.apply(pay.action, "a", 1)];
  const payNow = async () => payments.push(engine.apply(pay.action, "a", 1));
  const work = vi.fn(async () => {
    void branch(other, payNow);
    throw new TransientError("busy");
  });
  const ended = engine.transaction(work).catch((error) => error);
  await expect.poll(() => payments.length).toBe(2);
  await clock.advance(1_000);
  release.open();
  expect(await ended).toBeInstanceOf(TransientError);
  await Promise.all(payments);
  expect([work.mock.calls.length, pay.log.length]).toEqual([1, 2]);
});

test("the work does not run again after a verdict, which would send the effect once more", async () => {
  const pay = watchedPayment({ retry: { attempts: 1 } });
  pay.onCommit = () => fail();
  const engine = await openBank(memoryStore(), [pay.action]);
  const ref = refOf(await engine.apply(pay.action, "a", 1));
  const work = () => engine.resolve(ref, { as: "retry" }).then(() => Promise.reject(new TransientError("busy")));
  await expect(engine.transaction(work)).rejects.toThrow("busy");
  expect(pay.log).toHaveLength(2);
});

test("with waitMs, units that only read the same entity wait for each other", async () => {
  const pay = watchedPayment();
  const engine = await openBank(memoryStore(), [pay.action]);
  const work = (id: string) => (tx: UnitOfWork) => Promise.all([tx.get(Account, "c"), tx.apply(pay.action, id, 1)]);
  const outcomes = await Promise.all(
    ["a", "b"].map((id) => engine.transaction(work(id), { attempts: 1, waitMs: 30_000 })),
  );
  expect(outcomes).toMatchObject([{ ok: true }, { ok: true }]);
});

test("a doomed unit goes on, and ends in an abort", async () => {
  const engine = await openBank(memoryStore());
  const outcome = await engine.transaction(async (tx) => {
    tx.doom();
    expect([(await tx.apply(add, "a", 1)).ok, tx.status]).toEqual([true, "doomed"]);
  });
  expect(outcome).toMatchObject(refusal("aborted"));
  expect(await balanceOf(engine, "a")).toBe(100);
});

test("begin gives explicit control, and disposing aborts what has not ended", async () => {
  const engine = await openBank(memoryStore());
  const [kept, dropped] = [engine.begin(), engine.begin()];
  await kept.apply(add, "a", 1);
  await dropped.apply(add, "b", 1);
  expect(await kept.commit()).toEqual({ ok: true, ref: kept.ref });
  for (const tx of [kept, dropped]) await tx[Symbol.asyncDispose]();
  expect([kept.status, dropped.status, await balanceOf(engine, "a"), await balanceOf(engine, "b")]).toEqual([
    "committed",
    "aborted",
    101,
    100,
  ]);
  await dropped.abort();
  for (const use of [kept.commit, kept.abort, dropped.commit])
    await expect(use()).rejects.toMatchObject({ code: "unit-finished" });
});

test("currentTransaction follows each unit's own work, and work that outlives its unit throws", async () => {
  const engine = await openBank(memoryStore());
  const later = gate();
  const stragglers: Promise<unknown>[] = [];
  const work = async (tx: UnitOfWork) => {
    await tx.get(Account, "a");
    stragglers.push(later.opened.then(() => currentTransaction()?.apply(add, "a", 1)).catch((error) => error.code));
    return currentTransaction() === tx;
  };
  expect(await Promise.all([engine.transaction(work), engine.transaction(work)])).toMatchObject([
    { value: true },
    { value: true },
  ]);
  expect(currentTransaction()).toBeUndefined();
  later.open();
  expect(await Promise.all(stragglers)).toEqual(["unit-finished", "unit-finished"]);
});

test("units do not nest, but an after-hook may start one", async () => {
  const engine = await openBank(memoryStore());
  await expect(engine.transaction(() => engine.transaction(() => {}))).rejects.toThrow("do not nest");
  await engine.transaction((tx) => tx.afterCommit(() => engine.transaction((next) => next.apply(add, "a", 1))));
  expect(await balanceOf(engine, "a")).toBe(101);
});
