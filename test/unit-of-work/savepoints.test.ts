import { finishOnly, type UnitOfWork, unwrap } from "earnest-store";
import { memoryStore } from "earnest-store/memory";
import { expect, test, vi } from "vitest";
import { Account, add, openBank, refusal } from "../support/shop.js";
import { balanceOf, recorder } from "./recorder.js";

test("a rollback can be repeated, and invalidates later savepoints", async () => {
  const engine = await openBank(memoryStore());
  const tx = engine.begin();
  await tx.apply(add, "a", 1);
  const first = await tx.savepoint();
  await tx.remove(Account, "a");
  const second = await tx.savepoint();
  for (const _ of [1, 2]) {
    await tx.create(Account, "d", { balance: 0 });
    await first.rollback();
    expect([(await tx.get(Account, "a"))?.state, await tx.get(Account, "d")]).toEqual([{ balance: 101 }, undefined]);
  }
  expect([first.valid, second.valid]).toEqual([true, false]);
  await expect(second.rollback()).rejects.toMatchObject({ code: "savepoint-invalid" });
  unwrap(await tx.commit());
  expect([first.valid, await balanceOf(engine, "a"), await balanceOf(engine, "d")]).toEqual([false, 101, undefined]);
});

test("a rollback forgives a refused step, but what that step read is still checked", async () => {
  const engine = await openBank(memoryStore());
  const [calm, raced] = [engine.begin(), engine.begin()];
  for (const tx of [calm, raced]) {
    const savepoint = await tx.savepoint();
    if (!(await tx.apply(add, "a", -500)).ok) await savepoint.rollback();
    await tx.create(Account, tx.ref, { balance: 0 });
  }
  expect(await calm.commit()).toMatchObject({ ok: true });
  await engine.apply(add, "a", 500);
  expect(await raced.commit()).toMatchObject(refusal("conflict", { id: "a" }));
});

test("participants roll back, and those that joined later are aborted and dropped", async () => {
  const { calls, participant } = recorder();
  const engine = await openBank(memoryStore());
  await engine.transaction(async (tx) => {
    await tx.join(participant("early"));
    const savepoint = await tx.savepoint();
    await tx.join(participant("late"));
    await savepoint.rollback();
  });
  expect(calls).toEqual(["early.rollback", "late.abort", "early.begin", "early.write", "early.vote", "early.finish"]);
});

test("a participant without savepoints is an error at once or, if optimistic, only on rollback", async () => {
  const engine = await openBank(memoryStore());
  const finished = vi.fn();
  const [unused, used] = [engine.begin(), engine.begin()];
  for (const tx of [unused, used]) await tx.join(finishOnly(finished, "plain"));
  await expect(unused.savepoint()).rejects.toThrow('"plain" has no savepoints');
  await unused.savepoint({ optimistic: true });
  unwrap(await unused.commit());

  await expect((await used.savepoint({ optimistic: true })).rollback()).rejects.toThrow("no savepoints");
  await expect(used.commit()).rejects.toThrow("no savepoints");
  expect(finished).toHaveBeenCalledOnce();
});

test("a remote object is deleted only if the local removal really commits", async () => {
  const engine = await openBank(memoryStore());
  const deleted: string[] = [];
  const remove = async (tx: UnitOfWork, id: string) => {
    await tx.remove(Account, id);
    tx.afterCommit((committed) => committed && deleted.push(id));
  };
  await engine.transaction(async (tx) => {
    await remove(tx, "a");
    const savepoint = await tx.savepoint();
    await remove(tx, "b");
    await savepoint.rollback();
  });
  await engine.transaction((tx) => remove(tx, "c").then(() => engine.apply(add, "c", 1)), { attempts: 1 });
  expect(deleted).toEqual(["a"]);
});

test("a savepoint or rollback that overlaps another call fails the unit rather than lose a step", async () => {
  const engine = await openBank(memoryStore());
  const unawaitedRollback = async (tx: UnitOfWork) => {
    void (await tx.savepoint()).rollback();
    await Promise.allSettled([tx.apply(add, "a", -100)]);
    await tx.apply(add, "b", 100);
  };
  const branches = (tx: UnitOfWork) =>
    Promise.allSettled(
      ["z", "b"].map(async (id) => {
        const savepoint = await tx.savepoint();
        if (!(await tx.apply(add, id, 100)).ok) await savepoint.rollback();
      }),
    );
  for (const work of [unawaitedRollback, branches])
    await expect(engine.transaction<unknown>(work)).rejects.toThrow("overlaps");
  expect(await balanceOf(engine, "b")).toBe(100);
});
