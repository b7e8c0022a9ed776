import { describe, expect, test } from "vitest";
import { backends } from "../support/backends.js";
import { gate } from "../support/engines.js";
import { Account, add, fail, never, openBank, refOf, refusal, watchedPayment } from "../support/shop.js";

describe.each(backends)("closing on $name", ({ create }) => {
  test("calls under way finish, and later ones are refused", async () => {
    const pay = watchedPayment();
    const release = gate();
    pay.onCommit = () => release.opened.then(() => engine.get(Account, "c"));
    const store = create();
    const engine = await openBank(store, [pay.action]);
    const calls = [
      engine.apply(pay.action, "a", 30),
      engine.apply(add, "a", 1, { waitMs: Infinity }),
      engine.apply(add, "b", 1),
    ];
    const closing = engine.close({ graceMs: Infinity });
    await expect(engine.apply(add, "c", 1)).rejects.toMatchObject({ code: "closed" });
    release.open();
    await Promise.all([closing, engine.close(), engine[Symbol.asyncDispose]()]);
    expect((await Promise.all(calls)).map(({ ok }) => ok)).toEqual([true, true, true]);
    expect(await (await openBank(store)).get(Account, "a")).toMatchObject({ state: { balance: 71 } });
  });

  test("an effect that outlasts the grace period is signalled, and can be taken over at once", async () => {
    const pay = watchedPayment();
    const started = gate<AbortSignal>();
    pay.onCommit = ({ attempt, signal }) => attempt === 1 && Promise.all([started.open(signal), never()]);
    const store = create();
    const engine = await openBank(store, [pay.action]);
    const paying = engine.apply(pay.action, "a", 30);
    const queued = engine.apply(add, "a", 1, { waitMs: Infinity }).catch((error) => error);
    const signal = await started.opened;
    await Promise.all([engine.close({ graceMs: Infinity }), engine.close({ graceMs: 5 })]);
    expect(signal.aborted).toBe(true);
    expect(await paying).toMatchObject(refusal("in-doubt"));
    expect(await queued).toMatchObject({ code: "closed" });
    const successor = await openBank(store, [pay.action]);
    expect(await successor.recover()).toMatchObject({ committed: [refOf(await paying)] });
  });

  test("closing does not wait for holders, retries or the feed", async () => {
    const pay = watchedPayment({ retry: { delayMs: 3_600_000 } });
    pay.onCommit = () => fail();
    const engine = await openBank(create(), [pay.action]);
    await engine.prepare(add, "b", 1);
    const calls = [
      engine.apply(pay.action, "a", 1, { waitMs: Infinity }),
      engine.apply(add, "b", 1, { waitMs: Infinity }),
    ];
    const feed = engine.changes();
    for (const _ of ["a", "b", "c"]) await feed.next();
    const following = feed.next();
    await expect.poll(() => pay.log, { timeout: 30_000 }).toHaveLength(1);
    await engine.close({ graceMs: Infinity });
    expect(await Promise.all(calls)).toMatchObject([refusal("in-doubt"), refusal("pending")]);
    expect(await following).toMatchObject({ done: true });
  });
});
