import { createEngine, type Store } from "earnest-store";
import { memoryStore } from "earnest-store/memory";
import { faultyStore, manualClock } from "earnest-store/testing";
import { describe, expect, test, vi } from "vitest";
import { backends } from "../../support/backends.js";
import { gate, openEngine } from "../../support/engines.js";
import { Account, add, fail, never, openBank, watchedPayment } from "../../support/shop.js";

/** Leaves transactions as a process would that died just after deciding them. */
async function strand(store: Store, ids: string[]): Promise<string[]> {
  const pay = watchedPayment();
  const decided = gate();
  let isDead = false;
  const dying = faultyStore(store, () => (isDead ? "crash-before" : undefined));
  const refs: string[] = [];
  pay.onCommit = ({ ref }) => Promise.all([refs.push(ref) === ids.length && decided.open(), never()]);
  const engine = await createEngine({ store: dying, actions: [pay.action], recovery: false, clock: manualClock(0) });
  for (const id of ids) void engine.apply(pay.action, id, 30);
  await decided.opened;
  isDead = true;
  void engine.get(Account, "a");
  return refs.sort();
}

test("two passes that queue for the same transaction both report it", async () => {
  const clock = manualClock();
  const engine = await openBank(memoryStore(), [], { clock, recovery: { everyMs: 1e9, concurrency: 1 } });
  for (const id of ["a", "b", "c"]) await engine.prepare(add, id, 1, { ttlMs: 1 });
  await clock.advance(1);
  const reports = await Promise.all([engine.recover(), engine.recover()]);
  expect(reports.map(({ aborted }) => aborted.length)).toEqual([3, 3]);
});

describe.each(backends)("recovery on $name", ({ create }) => {
  test("a lease is renewed for as long as its effect runs", async () => {
    const clock = manualClock();
    const pay = watchedPayment({ timeoutMs: Infinity });
    const [started, release] = [gate<string>(), gate()];
    pay.onCommit = ({ ref }) => Promise.all([started.open(ref), release.opened]);
    const store = create();
    const [owner, other] = [
      await openBank(store, [pay.action], { clock }),
      await openBank(store, [pay.action], { clock }),
    ];
    const paying = owner.apply(pay.action, "a", 30);
    const ref = await started.opened;
    for (let beat = 0; beat < 10; beat++) {
      await clock.advance(7_500);
      await expect.poll(async () => (await other.inspect(ref))?.dueAt, { timeout: 30_000 }).toBe(clock.now() + 30_000);
      await other.recover();
    }
    release.open();
    expect(await paying).toMatchObject({ ok: true });
    expect(pay.log).toEqual(["pay a"]);
  });

  test("an owner that wakes after a take-over changes nothing, and hears the real outcome", async () => {
    const [sleeper, taker] = [watchedPayment(), watchedPayment()];
    const [started, wake] = [gate(), gate()];
    sleeper.onCommit = () => Promise.all([started.open(), wake.opened]).then(() => "decline");
    const store = create();
    const owner = await openBank(store, [sleeper.action], { clock: manualClock(0) });
    const other = await openBank(store, [taker.action], { clock: manualClock(30_000) });
    const paying = owner.apply(sleeper.action, "a", 30);
    await started.opened;
    expect((await other.recover()).committed).toHaveLength(1);
    await other.apply(add, "a", 1);
    wake.open();
    expect(await paying).toMatchObject({ ok: true, revision: 1, state: { balance: 70 } });
    expect(await other.get(Account, "a")).toMatchObject({ revision: 2, state: { balance: 71 } });
    expect(taker.keys).toEqual(sleeper.keys);
  });

  test("recoverers that run side by side work off a backlog once each, a few at a time", async () => {
    const store = create();
    const ids = Array.from({ length: 300 }, (_, i) => `n${i}`);
    await (await openBank(store)).applyAll(ids.map((id) => Account.create(id, { balance: 100 })));
    const refs = await strand(store, ids);
    const pay = watchedPayment();
    let [running, most] = [0, 0];
    pay.onCommit = async () => {
      most = Math.max(most, ++running);
      await new Promise(setImmediate);
      running--;
    };
    const options = { clock: manualClock(30_000), recovery: { everyMs: Infinity, concurrency: 5 } };
    const engines = await Promise.all([1, 2, 3].map(() => openBank(store, [pay.action], options)));
    const reports = await Promise.all(engines.map((engine) => engine.recover()));
    expect(reports.flatMap(({ committed }) => committed).sort()).toEqual(refs);
    expect(pay.log).toHaveLength(300);
    expect(most).toBeLessThanOrEqual(15);
  });

  test("in the background, neither a hung effect nor an outage stalls the rest", async () => {
    const store = create();
    const reader = await openBank(store);
    await strand(store, ["a"]);
    const patient = watchedPayment({ retry: { withinMs: Infinity } });
    patient.onCommit = ({ id }) => id === "a" && never();
    let outages = 2;
    const flaky = faultyStore(store, ({ method }) => (method === "transactions" && outages-- > 0 ? "fail" : undefined));
    const errors: Error[] = [];
    await openEngine({
      store: flaky,
      actions: [patient.action],
      recovery: { everyMs: 5 },
      onError: (error) => errors.push(error),
    });
    await expect.poll(() => patient.log, { timeout: 30_000 }).toEqual(["pay a"]);
    await strand(store, ["b"]);
    await expect.poll(async () => (await reader.get(Account, "b"))?.revision, { timeout: 30_000 }).toBe(1);
    expect(errors).toMatchObject([{ code: "store-unavailable" }, { code: "store-unavailable" }]);
  });

  test("an unknown action is reported and left for a process that knows it by name", async () => {
    const store = create();
    const errors: Error[] = [];
    const stranger = await openBank(store, [], { clock: manualClock(30_000), onError: (error) => errors.push(error) });
    const refs = await strand(store, ["a"]);
    for (const _ of [1, 2]) expect(await stranger.recover()).toMatchObject({ orphaned: refs });
    expect(errors).toMatchObject([{ code: "unknown-action", ref: refs[0] }]);

    const rewritten = Account.action("pay", {
      prepare: () => ({ amount: 0 }),
      commit: (_, { amount }) => ({ state: { balance: -amount } }),
    });
    const successor = await openBank(store, [rewritten], { clock: manualClock(30_000) });
    expect(await successor.recover()).toMatchObject({ committed: refs });
    expect(await successor.get(Account, "a")).toMatchObject({ state: { balance: -30 } });
  });

  test("a damaged record is reported and does not stop the rest", async () => {
    const store = create();
    const errors: Error[] = [];
    const engine = await openBank(store, [watchedPayment().action], {
      clock: manualClock(30_000),
      onError: (error) => errors.push(error),
    });
    const [damaged, ...sound] = await strand(store, ["a", "b", "c"]);
    const connection = await store.open();
    const { refs } = await connection.read({ entities: [], refs: [damaged as string], keys: [] });
    await connection.load({ transactions: refs.flatMap((row) => (row ? { ...row, journal: "[{}]" } : [])) });
    await connection.close();
    expect(await engine.recover()).toMatchObject({ committed: sound });
    expect(errors).toMatchObject([{ code: "store-corrupt", ref: damaged }]);
  });
});

test("an onError that fails does not end the process or recovery", async () => {
  const printed = vi.spyOn(console, "error").mockImplementation(() => {});
  const store = faultyStore(memoryStore(), ({ method }) => (method === "transactions" ? "fail" : undefined));
  const onError = vi.fn().mockImplementationOnce(fail).mockRejectedValue(new Error("again"));
  const engine = await openEngine({ store, recovery: { everyMs: 1 }, onError });
  await expect.poll(() => printed.mock.calls.length, { timeout: 30_000 }).toBeGreaterThan(2);
  await engine.close();
  printed.mockRestore();
});
