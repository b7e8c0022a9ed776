import { type AnyAction, EarnestError, type Engine, finishOnly, type UnitOfWork } from "earnest-store";
import { memoryStore } from "earnest-store/memory";
import { manualClock } from "earnest-store/testing";
import { describe, expect, test, vi } from "vitest";
import { altered } from "../../stores/connections.js";
import { gate } from "../../support/engines.js";
import { Account, add, fail, openBank, refusal, watchedPayment } from "../../support/shop.js";

const LEASE_MS = 30_000;
const locked = () => new EarnestError("store-busy", "Locked.");

/** Lets everything that is not held up by a gate go as far as it can. */
async function turnLoop(): Promise<void> {
  for (let turn = 0; turn < 20; turn++) await new Promise(setImmediate);
}

/** A bank whose store serves reads throughout, and refuses as many writes as it is told to. */
async function openFailingBank(actions: AnyAction[]) {
  const clock = manualClock();
  const errors: Error[] = [];
  const outage = { writes: 0, beforeFailing: (): unknown => undefined };
  const store = altered(memoryStore(), (real) => ({
    async write(writes) {
      if (outage.writes-- <= 0) return real.write(writes);
      await outage.beforeFailing();
      throw locked();
    },
  }));
  const engine = await openBank(store, actions, { clock, onError: (error) => errors.push(error) });
  return { engine, clock, errors, outage };
}

test("an outcome is written later, though the outage also failed a renewal and the first try at recovery", async () => {
  const pay = watchedPayment({ retry: { attempts: 1 } });
  const { engine, clock, errors, outage } = await openFailingBank([pay.action]);
  pay.onCommit = async () => {
    outage.writes = Infinity;
    await clock.advance(LEASE_MS / 2);
    await expect.poll(() => errors.length).toBeGreaterThan(0);
  };
  const { ref } = await engine.apply(pay.action, "a", 30).catch((error) => error);
  expect((await engine.recover()).committed).toEqual([]);
  outage.writes = 0;
  expect((await engine.recover()).committed).toEqual([ref]);
  expect(errors.filter((error) => !(error instanceof EarnestError))).toEqual([]);
});

describe("an engine that has an effect's outcome does not take the lapsed transaction over from itself", () => {
  const repeat = (engine: Engine, pay: AnyAction) => engine.apply(pay as typeof add, "a", 30, { key: "k" });

  async function failOutcome() {
    const pay = watchedPayment({ retry: { attempts: 1, exhausted: "undo" } });
    const bank = await openFailingBank([pay.action]);
    pay.onCommit = () => (bank.outage.writes = 1);
    const expectPaidOnce = async () => {
      await bank.engine.recover();
      expect(await bank.engine.get(Account, "a")).toMatchObject({ state: { balance: 70 } });
      expect(pay.log).toEqual(["pay a"]);
    };
    return { ...bank, pay: pay.action, expectPaidOnce };
  }

  test.each(["the request", "commit"])("when %s is repeated", async (what) => {
    const { engine, clock, pay, expectPaidOnce } = await failOutcome();
    const { ref } = await repeat(engine, pay).catch((error) => error);
    await clock.advance(LEASE_MS * 2);
    const outcome = await (what === "commit" ? engine.commit(ref) : repeat(engine, pay));
    expect(outcome).toMatchObject({ ok: true, result: "paid 30" });
    await expectPaidOnce();
  });

  test("when the store comes back in the middle of a pass of recovery", async () => {
    const { engine, clock, outage, pay, expectPaidOnce } = await failOutcome();
    await expect(repeat(engine, pay)).rejects.toMatchObject({ code: "store-busy" });
    await clock.advance(LEASE_MS * 2);
    outage.writes = 1;
    await engine.recover();
    await expectPaidOnce();
  });

  test("while the outcome's write is still waiting for the store", async () => {
    const { engine, clock, outage, pay, expectPaidOnce } = await failOutcome();
    const [waiting, giveUp] = [gate(), gate()];
    outage.beforeFailing = () => Promise.all([waiting.open(), giveUp.opened]);
    const paying = repeat(engine, pay).catch((error) => error);
    await waiting.opened;
    await clock.advance(LEASE_MS * 2);
    const recovering = engine.recover();
    await turnLoop();
    giveUp.open();
    expect(await paying).toMatchObject({ code: "store-busy" });
    await recovering;
    await expectPaidOnce();
  });
});

test("a late renewal that lands after an effect has answered does not leave the outcome open to a take-over", async () => {
  const pay = watchedPayment({ retry: { attempts: 1 }, timeoutMs: Infinity });
  const clock = manualClock();
  const [renewing, renew, answered, failing, giveUp] = [gate(), gate(), gate(), gate(), gate()];
  const script: (() => Promise<unknown>)[] = [];
  const store = altered(memoryStore(), (real) => ({
    write: async (writes) => Promise.resolve(script.shift()?.()).then(() => real.write(writes)),
  }));
  const engine = await openBank(store, [pay.action], { clock });
  pay.onCommit = async () => {
    script.push(
      () => Promise.all([renewing.open(), renew.opened]),
      () => Promise.all([failing.open(), giveUp.opened]).then(() => Promise.reject(locked())),
    );
    await clock.advance(LEASE_MS / 4);
    await renewing.opened;
    await clock.advance(LEASE_MS * 2);
    answered.open();
  };
  const paying = engine.apply(pay.action, "a", 30).catch((error) => error);
  await answered.opened.then(turnLoop);
  renew.open();
  await failing.opened;
  const recovering = engine.recover();
  await turnLoop();
  giveUp.open();
  const { ref } = await paying;
  await recovering;
  expect((await engine.recover()).committed).toEqual([ref]);
});

test.each([
  ["effect", undefined, "committed", ["pay a", "pay b"]],
  ["undo", "decline", "aborted", ["pay a", "pay b", "undo pay a"]],
])("an %s that an outage kept from starting is not counted, and runs at once", async (_, answer, status, log) => {
  const pay = watchedPayment({ retry: { attempts: 1 } });
  const { engine, outage } = await openFailingBank([pay.action]);
  pay.onCommit = ({ id }) => {
    if (id === (answer ? "b" : "a")) outage.writes = 1;
    return id === "b" && answer;
  };
  const { ref } = await engine.applyAll([pay.action.on("a", 1), pay.action.on("b", 1)]).catch((error) => error);
  await engine.commit(ref, { waitMs: 0 });
  const details = await engine.inspect(ref);
  expect([details?.status, pay.log]).toEqual([status, log]);
  expect(details?.timeline.filter(({ type }) => type === "attempt")).toHaveLength(log.length);
});

test("an attempt that closing kept from starting is not counted", async () => {
  const pay = watchedPayment({ retry: { attempts: 1 } });
  const store = memoryStore();
  const next = await openBank(store, [pay.action]);
  const slow = altered(store, (real) => ({
    async write(writes) {
      void engine.close({ graceMs: 0 });
      await turnLoop();
      return real.write(writes);
    },
  }));
  const engine = await openBank(slow, [pay.action]);
  expect(await engine.apply(pay.action, "a", 30)).toMatchObject(refusal("in-doubt"));
  expect(pay.log).toEqual([]);
  expect((await next.recover()).committed).toHaveLength(1);
});

test("a failure and a parking during recovery are reported, though their write failed at first", async () => {
  const pay = watchedPayment({ retry: { attempts: 2 } });
  const { engine, clock, errors, outage } = await openFailingBank([pay.action]);
  pay.onCommit = ({ attempt }) => {
    outage.writes = attempt - 1;
    fail();
  };
  await engine.apply(pay.action, "a", 30, { waitMs: 0 });
  await clock.advance(1_000);
  await engine.recover();
  await engine.recover();
  expect(errors).toMatchObject([{ code: "effect-failed" }, { code: "store-busy" }, { code: "parked" }]);
});

test("closing writes a unit's outcome in time to finish its participants", async () => {
  const pay = watchedPayment();
  const { engine, outage } = await openFailingBank([pay.action]);
  pay.onCommit = () => (outage.writes = 1);
  const finish = vi.fn();
  const work = (tx: UnitOfWork) => Promise.all([tx.apply(pay.action, "a", 30), tx.join(finishOnly(finish))]);
  await expect(engine.transaction(work)).rejects.toMatchObject({ code: "store-busy" });
  await engine.close();
  expect(finish).toHaveBeenCalledOnce();
});

test("a unit of work whose decision could not be written never commits", async () => {
  const { engine, clock, outage } = await openFailingBank([]);
  const vote = () => (outage.writes = 1);
  const participant = { name: "p", vote, finish: vi.fn(), abort: vi.fn() };
  const { ref } = await engine
    .transaction((tx) => Promise.all([tx.apply(add, "a", -10), tx.join(participant)]))
    .catch((error) => error);
  await engine.recover();
  await clock.advance(LEASE_MS);
  expect((await engine.recover()).aborted).toEqual([ref]);
  expect(await engine.get(Account, "a")).toMatchObject({ state: { balance: 100 }, pending: undefined });
  expect([participant.finish.mock.calls.length, participant.abort.mock.calls.length]).toEqual([0, 1]);
});

test.each(["apply", "prepare"] as const)(
  "a repeated %s is answered even if the engine tried a write first",
  async (call) => {
    const { engine, outage } = await openFailingBank([]);
    for (let calls = 0; calls < 110; calls++) await engine.apply(add, "a", 0);
    const { ref } = (await engine.apply(add, "a", 5, { key: "k" })) as { ref: string };
    outage.writes = 2;
    expect(await engine[call](add, "a", 5, { key: "k" })).toMatchObject({ ok: true, ref });
    expect(outage.writes).toBe(1);
    await expect(engine[call](add, "a", 5, { key: "new" })).rejects.toMatchObject({ code: "store-busy" });
  },
);
