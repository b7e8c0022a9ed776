import { type Engine, unwrap } from "earnest-store";
import { describe, expect, test } from "vitest";
import { backends } from "../../support/backends.js";
import { Account, add, fail, openBank, refOf, refusal, watchedPayment } from "../../support/shop.js";

const note = Account.update("note", (state, _args: object) => state);

describe.each(backends)("idempotency keys on $name", ({ create }) => {
  test("concurrent and later repeats share one outcome, though the revision has moved on", async () => {
    const pay = watchedPayment();
    const store = create();
    const [engine, other] = [await openBank(store, [pay.action]), await openBank(store, [pay.action])];
    const send = (to: Engine, pin = {}) => to.apply(pay.action, "a", 30, { key: "k", waitMs: Infinity, ...pin });
    const [first, ...repeats] = await Promise.all([
      send(engine),
      send(engine),
      send(other),
      send(other, { revision: 0 }),
    ]);
    await engine.apply(add, "a", 5);
    await engine.prepare(add, "a", 5);
    repeats.push(await send(engine, { revision: 0 }), await send(other));
    expect(first).toMatchObject({ ok: true, revision: 1, state: { balance: 70 }, result: "paid 30" });
    for (const repeat of repeats) expect(repeat).toEqual(first);
    expect(pay.log).toEqual(["pay a"]);
  });

  test("a key is bound to its action, id and arguments, but not to the order of object keys", async () => {
    const engine = await openBank(create(), [note]);
    const { ref } = unwrap(await engine.apply(note, "a", { x: 1, y: { $earnest: 1, z: 2 } }, { key: "k" }));
    expect(await engine.apply(note, "a", { y: { z: 2, $earnest: 1 }, x: 1, w: undefined }, { key: "k" })).toMatchObject(
      {
        ok: true,
        ref,
      },
    );
    for (const outcome of [
      await engine.apply(note, "a", { x: "1", y: { $earnest: 1, z: 2 } }, { key: "k" }),
      await engine.apply(note, "b", { x: 1, y: { $earnest: 1, z: 2 } }, { key: "k" }),
      await engine.prepare(add, "a", 1, { key: "k" }),
      await engine.create(Account, "z", { balance: 0 }, { key: "k" }),
    ]) {
      expect(outcome).toMatchObject(refusal("key-reused", { key: "k", ref }));
    }
  });

  test("of different requests that race for a key, one gets it", async () => {
    const engine = await openBank(create());
    const outcomes = await Promise.all(["a", "b", "c"].map((id) => engine.apply(add, id, 1, { key: "k" })));
    expect(outcomes.map((outcome) => outcome.ok || outcome.error.kind).sort()).toEqual([
      "key-reused",
      "key-reused",
      true,
    ]);
  });

  test("a reused key does not disturb the recovery of the first request", async () => {
    const pay = watchedPayment({ retry: { delayMs: 0 } });
    pay.onCommit = ({ attempt }) => attempt === 1 && fail();
    const engine = await openBank(create(), [pay.action]);
    const ref = refOf(await engine.apply(pay.action, "a", 30, { key: "k", waitMs: 0 }));
    expect(await engine.apply(pay.action, "a", 99, { key: "k" })).toMatchObject(refusal("key-reused"));
    expect(await engine.apply(pay.action, "a", 30, { key: "k" })).toMatchObject({
      ok: true,
      ref,
      state: { balance: 70 },
    });
  });

  test("a refusal that stored nothing leaves the key free, but a declined effect is remembered", async () => {
    const pay = watchedPayment();
    const engine = await openBank(create(), [pay.action]);
    const send = () => engine.apply(pay.action, "a", 150, { key: "k" });
    expect(await send()).toMatchObject(refusal("rejected", { reason: "funds" }));
    await engine.apply(add, "a", 50);
    pay.onCommit = () => "decline";
    const declined = await send();
    expect(declined).toMatchObject(refusal("rejected", { reason: "declined" }));
    expect(await send()).toEqual(declined);
    expect(pay.log).toHaveLength(1);
  });

  test("a repeated prepare gets the same hold until that is aborted", async () => {
    const engine = await openBank(create());
    const send = () => engine.prepare(add, "a", 1, { key: "k" });
    const held = unwrap(await send());
    expect(await send()).toEqual(held);
    expect(await engine.abort({ key: "k" })).toMatchObject({ ok: true, ref: held.ref });
    expect(await send()).toMatchObject(refusal("aborted", { ref: held.ref }));
  });

  test("an abort that arrives first, even twice, turns the late request away", async () => {
    const pay = watchedPayment();
    const engine = await openBank(create(), [pay.action]);
    const [first, second] = await Promise.all([engine.abort({ key: "k" }), engine.abort({ key: "k" })]);
    expect(second).toEqual(first);
    expect(await engine.prepare(pay.action, "a", 1, { key: "k" })).toMatchObject(
      refusal("aborted", { ref: refOf(first) }),
    );
    expect(await engine.apply(pay.action, "a", 1, { key: "k" })).toMatchObject(refusal("aborted"));
    expect(await engine.get(Account, "a")).toMatchObject({ revision: 0, pending: undefined });
    expect(pay.log).toEqual([]);
  });

  test("a repeated create or remove gets its first outcome", async () => {
    const engine = await openBank(create());
    const created = await engine.create(Account, "z", { balance: 1 }, { key: "create" });
    const removed = await engine.remove(Account, "z", { key: "remove" });
    expect(await engine.create(Account, "z", { balance: 1 }, { key: "create" })).toEqual(created);
    expect(await engine.remove(Account, "z", { key: "remove" })).toEqual(removed);
    expect(await engine.get(Account, "z")).toBeUndefined();
  });
});
