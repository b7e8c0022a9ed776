import { type Store, unwrap } from "earnest-store";
import { memoryStore } from "earnest-store/memory";
import { faultyStore, manualClock } from "earnest-store/testing";
import { describe, expect, test } from "vitest";
import { backends } from "../../support/backends.js";
import { gate } from "../../support/engines.js";
import { Account, add, fail, openBank, refusal, watchedPayment } from "../../support/shop.js";

describe.each(backends)("expiry on $name", ({ create }) => {
  async function setUp(ttlMs?: number) {
    const clock = manualClock();
    const pay = watchedPayment();
    const store = create();
    const engine = await openBank(store, [pay.action], { clock });
    return { clock, pay, store, engine, ...unwrap(await engine.prepare(pay.action, "a", 30, { ttlMs })) };
  }

  test("an expired hold cannot be committed", async () => {
    const { clock, pay, engine, ref, expiresAt } = await setUp();
    expect(expiresAt).toBe(clock.now() + 15 * 60_000);
    await clock.advance(15 * 60_000);
    for (const _ of [1, 2]) expect(await engine.commit(ref)).toMatchObject(refusal("expired", { ref }));
    expect(await engine.abort(ref)).toMatchObject({ ok: true });
    expect(pay.log).toEqual([]);
  });

  test("an expired hold blocks nobody, though no sweep has run", async () => {
    const { clock, engine, ref } = await setUp(1_000);
    await clock.advance(999);
    expect(await engine.apply(add, "a", 1, { revision: 0 })).toMatchObject(refusal("pending"));
    await clock.advance(1);
    expect((await engine.get(Account, "a"))?.pending).toBeUndefined();
    expect(await engine.apply(add, "a", 1, { revision: 0 })).toMatchObject({ ok: true, revision: 1 });
    expect(await engine.commit(ref)).toMatchObject(refusal("expired"));
  });

  test("recovery sweeps expired holds, but never one without a time limit", async () => {
    const { clock, engine, ref } = await setUp(1_000);
    const forever = unwrap(await engine.prepare(add, "b", 1, { ttlMs: Infinity }));
    expect(forever.expiresAt).toBe(Infinity);
    await clock.advance(1e12);
    expect(await engine.recover()).toEqual({ committed: [], aborted: [ref], parked: [], retrying: [], orphaned: [] });
    expect(await engine.commit(forever.ref)).toMatchObject({ ok: true });
  });

  test.each(["commit", "expiry"])("when commit races expiry and the %s writes first, it alone wins", async (winner) => {
    const { clock, pay, store, ref } = await setUp(1_000);
    const [arrived, release] = [gate(), gate()];
    const slowStore = faultyStore(store, async ({ method }) => {
      if (method === "write") await Promise.all([arrived.open(), release.opened]);
      return undefined;
    });
    const committer = await openBank(winner === "commit" ? store : slowStore, [pay.action], { clock });
    const sweeper = await openBank(winner === "commit" ? slowStore : store, [], {
      clock: manualClock(clock.now() + 1_000),
    });
    const commit = () => committer.commit(ref);
    const sweep = () => sweeper.recover();
    const loser = winner === "commit" ? sweep() : commit();
    await arrived.opened;
    const won = await (winner === "commit" ? commit() : sweep());
    release.open();
    expect([won, await loser]).toMatchObject(
      winner === "commit" ? [{ ok: true }, { aborted: [] }] : [{ aborted: [ref] }, refusal("expired")],
    );
    expect(pay.log).toEqual(winner === "commit" ? ["pay a"] : []);
  });

  test("a decided transaction outlives the time limit of its hold", async () => {
    const { clock, pay, engine, ref } = await setUp(1_000);
    pay.onCommit = ({ attempt }) => attempt === 1 && fail();
    expect(await engine.commit(ref, { waitMs: 0 })).toMatchObject(refusal("in-doubt"));
    await clock.advance(3_600_000);
    expect(await engine.apply(add, "a", 1, { revision: 0 })).toMatchObject(refusal("pending"));
    expect(await engine.recover()).toMatchObject({ committed: [ref], aborted: [] });
  });
});

test("holds are judged by the store's clock, not the process's", async () => {
  const real = memoryStore();
  let aheadMs = 3_600_000;
  const store: Store = {
    name: "ahead",
    async open() {
      const connection = await real.open();
      return {
        ...connection,
        read: async (query) => ({ ...(await connection.read(query)), now: Date.now() + aheadMs }),
      };
    },
  };
  const engine = await openBank(store);
  const { ref, expiresAt } = unwrap(await engine.prepare(add, "a", 1, { ttlMs: 600_000 }));
  expect(expiresAt).toBeGreaterThan(Date.now() + aheadMs);
  aheadMs += 600_000;
  expect(await engine.commit(ref)).toMatchObject(refusal("expired"));
});
