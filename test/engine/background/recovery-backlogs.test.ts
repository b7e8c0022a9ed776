import { type Engine, type Store, unwrap } from "earnest-store";
import { memoryStore } from "earnest-store/memory";
import { faultyStore, type ManualClock, manualClock } from "earnest-store/testing";
import { describe, expect, test } from "vitest";
import { partsOf } from "../../../src/api/engine.js";
import { backends } from "../../support/backends.js";
import { gate, openEngine } from "../../support/engines.js";
import { Account, fail, refOf, refusal, watchedPayment } from "../../support/shop.js";
import { busiestTurn, countTurns, createAccounts, metered } from "../backlog-kit.js";

const START = 1_000_000;
const RETRY = { attempts: 100, withinMs: Infinity };

/** Leaves payments whose first attempt failed at the given time, and whose next is due within a second of it. */
async function leaveRetries(store: Store, name: string, count: number, at = START): Promise<string[]> {
  const pay = watchedPayment({ name, retry: RETRY });
  pay.onCommit = () => fail();
  const engine = await openEngine({ store, actions: [pay.action], clock: manualClock(at) });
  const ids = await createAccounts(engine, count, `${name}-${at}-`);
  const outcomes = await Promise.all(ids.map((id) => engine.apply(pay.action, id, 1, { waitMs: 0 })));
  return outcomes.map(refOf).sort();
}

describe.each([
  ...backends.map((backend) => ({ ...backend, contractOnly: false })),
  { name: "a store with only the public contract", create: memoryStore, contractOnly: true },
])("a backlog on $name", ({ create, contractOnly }) => {
  const COUNT = 1_000;

  test("of orphans is read once, a page to a turn, and reported whole by every recover()", async () => {
    const { store, take } = metered(create(), { contractOnly });
    const refs = await leaveRetries(store, "retired", COUNT);
    const engine = await openEngine({ store, clock: manualClock(START + 60_000), onError: () => {} });
    for (const _ of [1, 2]) {
      take();
      expect((await engine.recover()).orphaned).toEqual(refs);
      const meter = take();
      expect(meter).toMatchObject({ rows: COUNT, entries: contractOnly ? 0 : COUNT });
      expect(meter.mostRowsInATurn).toBeLessThanOrEqual(256);
    }
  });

  test("of expired holds costs a fixed number of rows for each", async () => {
    const { store, take } = metered(create(), { contractOnly });
    const { action } = watchedPayment();
    const clock = manualClock(START);
    const engine = await openEngine({ store, actions: [action], clock });
    const ids = await createAccounts(engine, COUNT);
    const holds = await Promise.all(ids.map((id, i) => engine.prepare(action, id, 1, { ttlMs: 1 + ((i * 37) % 500) })));
    await clock.advance(500);
    take();
    expect((await engine.recover()).aborted).toEqual(holds.map(refOf).sort());
    const meter = take();
    expect(meter.rows).toBeLessThanOrEqual(3 * COUNT);
    expect(meter.entries).toBeLessThanOrEqual(COUNT);
  });

  test("of retries gets one attempt each in a pass, even if the next is due at once", async () => {
    const { store } = metered(create(), { contractOnly });
    const refs = await leaveRetries(store, "pay", COUNT);
    const pay = watchedPayment({ retry: { ...RETRY, delayMs: 0 } });
    pay.onCommit = () => fail();
    const clock = manualClock(START + 60_000);
    const engine = await openEngine({ store, actions: [pay.action], clock, onError: () => {} });
    expect((await engine.recover()).retrying).toEqual(refs);
    expect(pay.log).toHaveLength(COUNT);
  });
});

describe("in the background, a backlog of orphans", () => {
  const ORPHANS = 2_000;

  /** An engine that knows "pay", and has made its first pass over orphans that fell due around two moments. */
  async function besideOrphans(wrap: (store: Store) => Store = (store) => store, prepare?: (store: Store) => unknown) {
    const inner = memoryStore();
    const refs = [
      ...(await leaveRetries(inner, "retired", ORPHANS / 2)),
      ...(await leaveRetries(inner, "retired", ORPHANS / 2, START + 20_000)),
    ];
    await prepare?.(inner);
    const { store, take } = metered(wrap(inner));
    const pay = watchedPayment({ retry: RETRY });
    const clock: ManualClock = manualClock(START + 60_000);
    const engine = await openEngine({ store, actions: [pay.action], clock, recovery: true, onError: () => {} });
    const pass = async (afterMs = 1_000) => {
      await clock.advance(afterMs);
      await partsOf(engine).lifecycle.recoveries.idle();
      await new Promise(setImmediate);
      return take();
    };
    expect((await pass(0)).rows).toBeGreaterThanOrEqual(ORPHANS);
    return { inner, engine, refs, pay, pass };
  }

  test("is not read again by the next passes, though recover() still reports it", async () => {
    const { engine, refs, pass } = await besideOrphans();
    for (const _ of [1, 2, 3]) {
      const meter = await pass();
      expect(meter.rows).toBe(0);
      expect(meter.entries).toBeLessThanOrEqual(256);
    }
    expect((await engine.recover()).orphaned).toEqual(refs);
  });

  test("does not delay work that falls due before it or after it", async () => {
    const { inner, pay, pass } = await besideOrphans();
    await leaveRetries(inner, "pay", 1, START - 20_000);
    await leaveRetries(inner, "pay", 1, START + 40_000);
    expect((await pass()).rows).toBeLessThan(10);
    expect(pay.log).toHaveLength(2);
  });

  test("does not hide work among it that could not be taken over", async () => {
    let isFull = true;
    const { pay, pass } = await besideOrphans(
      (store) => ({
        name: store.name,
        async open() {
          const real = await store.open();
          return { ...real, write: async (writes) => (isFull ? fail("the disk is full") : real.write(writes)) };
        },
      }),
      (store) => leaveRetries(store, "pay", 1, START + 10_000),
    );
    expect((await pass()).rows).toBeLessThan(10);
    expect(pay.log).toEqual([]);
    isFull = false;
    await pass();
    expect(pay.log).toHaveLength(1);
  });

  test("is looked through once a minute, for work that was written late", async () => {
    const { inner, pay, pass } = await besideOrphans();
    await leaveRetries(inner, "pay", 1, START + 10_000);
    let rows = 0;
    for (let second = 0; second < 60; second++) rows += (await pass()).rows;
    expect(pay.log).toHaveLength(1);
    expect(rows).toBeLessThan(ORPHANS + 10);
  });

  test("is looked through again after an outage", async () => {
    let isDown = false;
    const { inner, pay, pass } = await besideOrphans((store) =>
      faultyStore(store, () => (isDown ? "fail" : undefined)),
    );
    isDown = true;
    await pass();
    await leaveRetries(inner, "pay", 1, START + 10_000);
    isDown = false;
    await pass();
    expect(pay.log).toHaveLength(1);
  });
});

describe("with thousands of effects in flight", () => {
  const EFFECTS = 3_000;

  /** Collects, for each write from now on, the turn of the event loop in which it was made. */
  function turnsOfWrites(engine: Engine): number[] {
    const { batchWriter: writer } = partsOf(engine);
    const submit = writer.submit.bind(writer);
    const turnNow = countTurns();
    const turns: number[] = [];
    writer.submit = (request) => {
      turns.push(turnNow());
      submit(request);
    };
    return turns;
  }

  async function inFlight() {
    const { store, take } = metered(memoryStore());
    const pay = watchedPayment({ timeoutMs: Infinity });
    const [started, release] = [gate(), gate()];
    const refs: string[] = [];
    pay.onCommit = ({ ref }) => Promise.all([refs.push(ref) === EFFECTS && started.open(), release.opened]);
    const clock = manualClock(START);
    // A jump moves the time without firing timers, as when the process has been too busy to renew.
    const jump = { ms: 0 };
    const jumping = { ...clock, now: () => clock.now() + jump.ms };
    const engine = await openEngine({ store, actions: [pay.action], clock: jumping });
    const ids = await createAccounts(engine, EFFECTS);
    const calls = ids.map((id) => engine.apply(pay.action, id, 1));
    await started.opened;
    const finish = async (): Promise<void> => {
      release.open();
      for (const call of calls) unwrap(await call);
      expect(pay.log).toHaveLength(EFFECTS);
    };
    return { engine, clock, jump, refs, calls, take, finish };
  }

  test("recovery does not read the engine's own transactions, even if their leases have run out", async () => {
    const { engine, jump, take, finish } = await inFlight();
    jump.ms = 60_000;
    take();
    expect(Object.values(await engine.recover()).flat()).toEqual([]);
    expect(take()).toMatchObject({ entries: EFFECTS, rows: 0 });
    await finish();
  });

  test("closing interrupts them a slice to a turn, and hands every one over", async () => {
    const { engine, calls } = await inFlight();
    const turns = turnsOfWrites(engine);
    await engine.close({ graceMs: 0 });
    for (const outcome of await Promise.all(calls)) expect(outcome).toMatchObject(refusal("in-doubt"));
    expect(turns).toHaveLength(EFFECTS);
    expect(busiestTurn(turns)).toBeLessThanOrEqual(1_000);
  });

  test("leases are renewed a slice to a turn", async () => {
    const { engine, clock, refs, finish } = await inFlight();
    const turns = turnsOfWrites(engine);
    await clock.advance(7_500);
    await expect.poll(async () => (await engine.inspect(refs.at(-1) as string))?.dueAt).toBe(clock.now() + 30_000);
    expect(turns).toHaveLength(EFFECTS);
    expect(busiestTurn(turns)).toBeLessThanOrEqual(1_000);
    await finish();
    expect((await engine.get(Account, "n000000"))?.revision).toBe(1);
  });
});
