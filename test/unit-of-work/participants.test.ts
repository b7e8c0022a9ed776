import { currentTransaction, finishOnly, reject, type UnitOfWork, unwrap } from "earnest-store";
import { memoryStore } from "earnest-store/memory";
import { manualClock } from "earnest-store/testing";
import { describe, expect, test } from "vitest";
import { backends } from "../support/backends.js";
import { gate } from "../support/engines.js";
import { Account, add, fail, never, openBank, refOf, refusal, watchedPayment } from "../support/shop.js";
import { balanceOf, recorder } from "./recorder.js";

const VOTES = ["a.begin", "b.begin", "a.write", "b.write", "a.vote", "b.vote"];
const ABORT = ["beforeAbort", "a.abort", "b.abort", "afterCompletion", "afterCommit false", "afterAbort"];
const FINISH = ["a.finish", "b.finish", "afterCompletion", "afterCommit true"];
const START = ["begun", "beforeCommit", "beforeCompletion"];

async function setUp(failing: string[] = [], store = memoryStore()) {
  const record = recorder(...failing);
  const { calls, call, participant } = record;
  const pay = watchedPayment({ log: calls, retry: { attempts: 1 } });
  const errors: Error[] = [];
  const clock = manualClock(0);
  const [a, b] = [participant("a"), participant("b")];
  const engine = await openBank(store, [pay.action], { clock, resources: [b], onError: (error) => errors.push(error) });
  engine.observe({
    begun: call("begun"),
    beforeCompletion: call("beforeCompletion"),
    afterCompletion: call("afterCompletion"),
  });
  const work = async (tx: UnitOfWork) => {
    for (const joiner of [b, a, b]) await tx.join(joiner);
    await tx.apply(pay.action, "a", 30);
    tx.beforeCommit(call("beforeCommit"));
    tx.afterCommit((committed) => call(`afterCommit ${committed}`)());
    tx.beforeAbort(call("beforeAbort"));
    tx.afterAbort(call("afterAbort"));
  };
  return { ...record, pay, errors, clock, engine, work };
}

test("each phase is a full pass in name order, and the votes come before any effect", async () => {
  const { calls, engine, work } = await setUp();
  const { ref } = unwrap(await engine.transaction(work));
  expect(calls).toEqual([...START, ...VOTES, "pay a", ...FINISH]);
  expect(await engine.inspect(ref)).toMatchObject({ dueAt: undefined, resources: [{ name: "b", ended: true }] });
});

test.each(VOTES)("a failure in %s aborts everyone, and is the error that the caller sees", async (failure) => {
  const { calls, engine, work, errors } = await setUp([failure, "a.abort"]);
  await expect(engine.transaction(work)).rejects.toThrow(`${failure} failed`);
  expect(calls).toEqual([...START, ...VOTES.slice(0, VOTES.indexOf(failure) + 1), ...ABORT]);
  expect(await engine.get(Account, "a")).toMatchObject({ revision: 0, pending: undefined });
  expect(errors).toMatchObject([{ code: "participant-failed" }]);
});

test("a throw in the work aborts without a vote", async () => {
  const { calls, engine, work } = await setUp();
  await expect(engine.transaction((tx) => work(tx).then(() => fail()))).rejects.toThrow();
  expect(calls).toEqual([
    "begun",
    "beforeAbort",
    "beforeCompletion",
    "a.abort",
    "b.abort",
    "afterCompletion",
    "afterAbort",
  ]);
});

test("a throwing before-commit hook aborts", async () => {
  const { calls, engine, work } = await setUp(["beforeCommit"]);
  await expect(engine.transaction(work)).rejects.toThrow("beforeCommit failed");
  expect(calls).toEqual(["begun", "beforeCommit", "beforeAbort", "beforeCompletion", ...ABORT.slice(1)]);
});

test("a conflict aborts without a vote", async () => {
  const { calls, engine, work } = await setUp();
  const outcome = await engine.transaction((tx) => work(tx).then(() => engine.apply(add, "a", 1)), { attempts: 1 });
  expect(outcome).toMatchObject(refusal("conflict"));
  expect(calls).toEqual([...START, ...ABORT]);
});

test("a rejected effect aborts those who voted yes", async () => {
  const { calls, engine, work, pay } = await setUp();
  pay.onCommit = () => "decline";
  expect(await engine.transaction(work)).toMatchObject(refusal("rejected"));
  expect(calls).toEqual([...START, ...VOTES, "pay a", ...ABORT]);
});

test("after the decision everyone is finished whatever the others do, by recovery if need be", async () => {
  const { calls, failing, engine, work, errors, clock } = await setUp([
    "a.finish",
    "b.finish",
    "afterCompletion",
    "afterCommit true",
  ]);
  const { ref } = unwrap(await engine.transaction(work));
  expect(calls.splice(0)).toEqual([...START, ...VOTES, "pay a", ...FINISH]);
  expect(errors).toHaveLength(4);
  await engine.prune({ before: Infinity });
  expect(await engine.inspect(ref)).toMatchObject({ resources: [{ ended: false, error: "b.finish failed" }] });

  await clock.advance(1_000);
  expect(await engine.recover()).toMatchObject({ retrying: [ref] });
  failing.length = 0;
  await clock.advance(60_000);
  expect(await engine.recover()).toMatchObject({ committed: [ref] });
  await clock.advance(60_000);
  await engine.recover();
  expect(calls).toEqual(["b.finish", "a.finish", "b.finish", "a.finish"]);
});

test("while the outcome is in doubt nobody is finished or aborted", async () => {
  const { calls, engine, work, pay } = await setUp();
  pay.onCommit = () => fail();
  const tx = engine.begin();
  await work(tx);
  expect(await tx.commit()).toMatchObject(refusal("in-doubt"));
  await engine.recover();
  expect([tx.status, calls.splice(0)]).toEqual(["in-doubt", [...START, ...VOTES, "pay a"]]);
  await engine.resolve(tx.ref, { as: "done", state: { balance: 70 } });
  await engine.recover();
  expect([tx.status, calls]).toEqual(["committed", ["b.finish", ...FINISH]]);
});

test("hooks run in order, once each, and may add more and stage more", async () => {
  const engine = await openBank(memoryStore());
  const calls: number[] = [];
  await engine.transaction((tx) => {
    tx.afterCommit(() => tx.afterCommit(() => calls.push(5)));
    tx.afterCommit(() => calls.push(4));
    tx.beforeCommit(() => [calls.push(1), tx.beforeCommit(() => calls.push(3))]);
    tx.beforeCommit(() => currentTransaction()?.apply(add, "a", calls.push(2)));
  });
  expect([calls, await balanceOf(engine, "a")]).toEqual([[1, 2, 3, 4, 5], 102]);
});

test("an observer hears no more once it has stopped observing", async () => {
  const engine = await openBank(memoryStore());
  const statuses: string[] = [];
  const stop = engine.observe({ afterCompletion: ({ status }) => statuses.push(status) });
  await engine.begin().commit();
  await engine.begin().abort();
  stop();
  await engine.begin().commit();
  expect(statuses).toEqual(["committed", "aborted"]);
});

test("nobody else can commit a unit whose participants are still voting", async () => {
  const engine = await openBank(memoryStore());
  const tx = engine.begin();
  await tx.apply(add, "a", 1);
  const vote = async () => {
    expect(await engine.commit(tx.ref, { waitMs: 0 })).toMatchObject({ ok: false });
    fail("no");
  };
  await tx.join({ ...finishOnly(() => {}), vote });
  await expect(tx.commit()).rejects.toThrow(/^no$/);
  expect(await balanceOf(engine, "a")).toBe(100);
});

describe.each(backends)("resources after a crash on $name", ({ create }) => {
  test.each([
    ["vote", "aborted", "b.abort", 100],
    ["finish", "committed", "b.finish", 101],
  ] as const)(
    "a death in %s leaves it %s, and recovery ends the resource",
    async (phase, status, expected, balance) => {
      const store = create();
      const died = gate();
      const dying = { ...recorder().participant("b"), [phase]: () => Promise.all([died.open(), never()]) };
      const doomed = await openBank(store, [], { resources: [dying], clock: manualClock(0) });
      const tx = doomed.begin();
      await tx.apply(add, "a", 1);
      await tx.join(dying);
      tx.commit().catch(() => {});
      await died.opened;

      const clock = manualClock(30_000);
      const stranger = await openBank(store, [], { clock, onError: () => {} });
      expect(await stranger.recover()).toMatchObject({ orphaned: [tx.ref] });
      const { calls, participant } = recorder();
      const survivor = await openBank(store, [], { clock, resources: [participant("b")] });
      expect(await survivor.recover()).toMatchObject({ [status]: [tx.ref] });
      await survivor.recover();
      expect([calls, await balanceOf(survivor, "a")]).toEqual([[expected], balance]);
    },
  );
});

test("a reject from a hook or a vote, and false from a vote, are each a no", async () => {
  const { engine, work, pay } = await setUp();
  const voting = (vote: () => unknown) => (tx: UnitOfWork) =>
    work(tx).then(() => tx.join({ ...finishOnly(() => {}), vote }));
  const hooked = (tx: UnitOfWork) => work(tx).then(() => tx.beforeCommit(() => reject("limit")));
  expect(await engine.transaction(hooked)).toMatchObject(refusal("rejected", { reason: "limit" }));
  expect(await engine.transaction(voting(() => reject("full")))).toMatchObject(refusal("rejected", { reason: "full" }));
  await expect(engine.transaction(voting(() => false))).rejects.toThrow("voted no");
  expect(pay.keys).toEqual([]);
});

test("closing ends the units whose outcome is known, and aborts those still open or voting", async () => {
  const { calls, engine, work, pay, participant } = await setUp();
  pay.onCommit = () => fail();
  const ref = refOf(await engine.transaction(work));
  await engine.resolve(ref, { as: "done", state: { balance: 70 } });
  await engine.begin().join(participant("open"));
  calls.length = 0;
  await engine.close();
  expect(calls.filter((call) => call.includes("."))).toEqual(["a.finish", "b.finish", "open.abort"]);

  const hasty = await openBank(memoryStore());
  const [voting, late] = [gate(), gate()];
  const slow = { ...participant("slow"), vote: () => Promise.all([voting.open(), late.opened]) };
  const closed = hasty.transaction((tx) => tx.join(slow)).catch((error) => error.code);
  await voting.opened;
  calls.length = 0;
  await hasty.close({ graceMs: 0 });
  expect([await closed, calls]).toEqual(["closed", ["slow.abort"]]);
  late.open();
  await expect.poll(() => calls).toEqual(["slow.abort", "slow.abort"]);
});

test("a unit that was pruned while in doubt is not taken for aborted", async () => {
  const { calls, engine, pay, errors } = await setUp();
  pay.onCommit = () => fail();
  const ref = refOf(
    await engine.transaction((tx) => tx.apply(pay.action, "a", 1).then(() => tx.afterAbort(() => calls.push("abort")))),
  );
  await engine.resolve(ref, { as: "done", state: { balance: 99 } });
  await engine.prune({ before: Infinity });
  await engine.recover();
  expect([calls.includes("abort"), errors]).toMatchObject([false, [{ code: "pruned", ref }]]);
});

test.each([
  ["a match", (error: unknown) => String(error).match(/deadlock/), 3, 0],
  ["no match", (error: unknown) => String(error).match(/timeout/), 1, 0],
  ["a promise", async () => false, 1, 1],
])("shouldRetry counts any truthy answer that is given at once: %s", async (_, shouldRetry, runs, reports) => {
  const errors: Error[] = [];
  const engine = await openBank(memoryStore(), [], { onError: (error) => errors.push(error) });
  let count = 0;
  const work = async (tx: UnitOfWork) => {
    count++;
    await tx.join({ ...finishOnly(() => {}), shouldRetry });
    fail("a deadlock");
  };
  await expect(engine.transaction(work)).rejects.toThrow("a deadlock");
  expect([count, errors.length]).toEqual([runs, reports]);
});

test("neither a caught failure of savepoint() nor a throwing observer stops a commit", async () => {
  const errors: Error[] = [];
  const engine = await openBank(memoryStore(), [], { onError: (error) => errors.push(error) });
  engine.observe({ beforeCompletion: () => fail("the observer failed") });
  const outcome = await engine.transaction(async (tx) => {
    await tx.join({ ...finishOnly(() => {}), savepoint: () => fail("no savepoint") });
    await expect(tx.savepoint()).rejects.toThrow("no savepoint");
    await tx.apply(add, "a", 1);
  });
  expect(outcome).toMatchObject({ ok: true });
  expect(await engine.get(Account, "a")).toMatchObject({ state: { balance: 101 } });
  expect(errors).toMatchObject([{ message: "the observer failed" }]);
});
