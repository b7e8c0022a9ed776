import { unwrap } from "earnest-store";
import { memoryStore } from "earnest-store/memory";
import { faultyStore, manualClock } from "earnest-store/testing";
import { describe, expect, test } from "vitest";
import { backends } from "../../support/backends.js";
import { gate } from "../../support/engines.js";
import { Account, add, never, openBank, refusal, watchedPayment } from "../../support/shop.js";

describe.each(backends)("taking turns on $name", ({ create }) => {
  test("calls without a revision all succeed, first come, first served", async () => {
    const pay = watchedPayment();
    const engine = await openBank(create(), [pay.action]);
    const calls = Array.from({ length: 600 }, (_, i) =>
      i % 50 === 0
        ? engine.apply(pay.action, "a", 1, { waitMs: Infinity })
        : engine.apply(add, "a", 1, { waitMs: Infinity }),
    );
    const revisions = (await Promise.all(calls)).map((outcome) => outcome.ok && outcome.revision);
    expect(revisions).toEqual(calls.map((_, i) => i + 1));
    expect((await engine.get(Account, "a"))?.state.balance).toBe(100 + 588 - 12);
  });

  test("engines that contend for one entity lose no update and keep their own order", async () => {
    const store = create();
    const engines = [await openBank(store), await openBank(store), await openBank(store)];
    const bursts = engines.map((engine) =>
      Promise.all(Array.from({ length: 40 }, () => engine.apply(add, "a", 1, { waitMs: Infinity }))),
    );
    for (const outcomes of await Promise.all(bursts)) {
      const revisions = outcomes.map((outcome) => unwrap(outcome).revision);
      expect(revisions).toEqual(revisions.toSorted((x, y) => x - y));
    }
    expect(await engines[0]?.get(Account, "a")).toMatchObject({ revision: 120, state: { balance: 220 } });
  });

  test("a call waits for another engine's hold, then prepares against the new state", async () => {
    const store = create();
    const [engine, other] = [await openBank(store), await openBank(store)];
    const { ref } = unwrap(await other.prepare(add, "a", -100));
    expect(await engine.apply(add, "a", -1, { waitMs: 20 })).toMatchObject(refusal("pending", { ref }));
    const waiting = engine.apply(add, "a", -1, { waitMs: Infinity });
    expect(await engine.apply(add, "a", -1, { waitMs: 0 })).toMatchObject(refusal("pending", { ref }));
    await other.commit(ref);
    expect(await waiting).toMatchObject(refusal("rejected", { reason: "funds" }));
  });

  test("a refusal never rests on the state of a write that then failed", async () => {
    let failures = 0;
    const engine = await openBank(
      faultyStore(create(), ({ method }) => (method === "write" && failures-- > 0 ? "fail" : undefined)),
    );
    failures = 5;
    const [emptying, next] = await Promise.allSettled([engine.apply(add, "a", -100), engine.apply(add, "a", -1)]);
    expect(emptying).toMatchObject({ reason: { code: "store-unavailable" } });
    expect(next).toMatchObject({ value: { ok: true, revision: 1, state: { balance: 99 } } });
  });

  test("a signal stops the waiting, but not an effect that has started", async () => {
    const pay = watchedPayment();
    const [started, release] = [gate(), gate()];
    pay.onCommit = () => Promise.all([started.open(), release.opened]);
    const engine = await openBank(create(), [pay.action]);
    const controller = new AbortController();
    const options = { signal: controller.signal, waitMs: Infinity };
    const running = engine.apply(pay.action, "a", 1, options);
    const waiting = Array.from({ length: 20 }, () => engine.apply(add, "a", 1, options).catch((error) => error));
    await started.opened;
    controller.abort("gone");
    expect(await Promise.all(waiting)).toEqual(waiting.map(() => "gone"));
    await expect(engine.apply(add, "b", 1, options)).rejects.toBe("gone");
    release.open();
    expect(await running).toMatchObject({ ok: true, revision: 1 });
    expect(await engine.apply(add, "a", 1)).toMatchObject({ revision: 2 });
  });
});

test("a hung prepare gives up its turn on a signal, a time-out or close", async () => {
  const hang = Account.update("hang", never);
  const clock = manualClock();
  const engine = await openBank(memoryStore(), [hang], { clock });
  const controller = new AbortController();
  const send = (id: string, options = {}) => engine.apply(hang, id, undefined, options).catch((error) => error);
  const [signalled, timedOut] = [send("a", { signal: controller.signal }), send("b")];
  const behind = engine.apply(add, "b", 1, { waitMs: Infinity });
  await clock.advance(1);
  controller.abort("gone");
  expect(await signalled).toBe("gone");
  await clock.advance(60_000);
  expect([await timedOut, await behind]).toMatchObject([{ code: "effect-timeout" }, { ok: true }]);
  const closed = send("c");
  await clock.advance(1);
  await engine.close({ graceMs: 0 });
  expect(await closed).toMatchObject({ code: "closed" });
});

test("a burst gets through although another process writes whenever a long chain has been built", async () => {
  const store = memoryStore();
  const other = await openBank(store);
  const interfered = faultyStore(
    store,
    async ({ writes }) => void (writes.length > 4 && (await other.apply(add, "a", 0))),
  );
  const engine = await openBank(interfered);
  const outcomes = await Promise.all(Array.from({ length: 100 }, () => engine.apply(add, "a", 1, { waitMs: 20_000 })));
  expect(outcomes.filter(({ ok }) => !ok)).toEqual([]);
});

test("calls that hand an entity on without a gap still let another engine in", async () => {
  const pay = watchedPayment();
  pay.onCommit = () => new Promise((resolve) => setTimeout(resolve, 40));
  const store = memoryStore();
  const [busy, outsider] = [await openBank(store, [pay.action]), await openBank(store)];
  let isDone = false;
  const streams = [1, 2].map(async () => {
    while (!isDone) await busy.apply(pay.action, "a", 0);
  });
  await expect.poll(() => pay.log.length, { timeout: 30_000 }).toBeGreaterThan(1);
  const outcome = await outsider.apply(add, "a", 1, { waitMs: 30_000 });
  isDone = true;
  await Promise.all(streams);
  expect(outcome).toMatchObject({ ok: true });
});
