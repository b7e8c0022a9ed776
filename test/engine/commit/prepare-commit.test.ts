import { reject, unwrap } from "earnest-store";
import { manualClock } from "earnest-store/testing";
import { describe, expect, test, vi } from "vitest";
import { backends } from "../../support/backends.js";
import { gate } from "../../support/engines.js";
import { Account, add, openBank, refOf, refusal, watchedPayment } from "../../support/shop.js";

describe.each(backends)("prepare and commit on $name", ({ create }) => {
  test("prepare holds the entity and runs nothing; commit runs the effect once, from any engine", async () => {
    const pay = watchedPayment();
    const store = create();
    const [engine, other] = [await openBank(store, [pay.action]), await openBank(store, [pay.action])];
    const held = unwrap(await engine.prepare(pay.action, "a", 30, { revision: 0 }));
    const { ref, expiresAt } = held;
    expect(held.plan).toEqual({ amount: 30 });
    expect(pay.log).toEqual([]);
    expect(await other.get(Account, "a")).toEqual({
      id: "a",
      revision: 0,
      state: { balance: 100 },
      pending: { ref, action: "pay", plan: { amount: 30 }, status: "prepared", expiresAt },
    });

    const outcomes = await Promise.all([other.commit(ref.toLowerCase()), engine.commit(ref), other.commit(ref)]);
    await engine.apply(add, "a", 1);
    for (const outcome of [...outcomes, await engine.commit(ref)]) {
      expect(outcome).toEqual({ ok: true, ref, state: { balance: 70 }, revision: 1, result: "paid 30" });
    }
    expect(pay.log).toEqual(["pay a"]);
    expect(await engine.abort(ref)).toMatchObject(refusal("too-late", { ref, status: "committed" }));
    const details = await engine.inspect(ref);
    expect(details).toMatchObject({
      status: "committed",
      attempts: 1,
      steps: [{ status: "done", idempotencyKey: pay.keys[0] }],
    });
    expect(details?.timeline.map(({ type }) => type)).toEqual(["begun", "attempt", "done", "committed"]);
  });

  test("of racing callers one wins, and the losers neither run nor undo anything", async () => {
    const pay = watchedPayment();
    const store = create();
    const engines = [await openBank(store, [pay.action]), await openBank(store, [pay.action])];
    const outcomes = await Promise.all(
      [...engines, ...engines, ...engines].map((engine) => engine.apply(pay.action, "a", 1, { revision: 0 })),
    );
    expect(outcomes.filter(({ ok }) => ok)).toHaveLength(1);
    for (const outcome of outcomes) if (!outcome.ok) expect(["conflict", "pending"]).toContain(outcome.error.kind);
    expect(pay.log).toEqual(["pay a"]);
  });

  test("a pinned call answers at once, and conflict outranks pending", async () => {
    const engine = await openBank(create(), [], { clock: manualClock() });
    await engine.apply(add, "a", 1);
    const { ref } = unwrap(await engine.prepare(add, "a", 1));
    expect(await engine.apply(add, "a", 1, { revision: 1 })).toMatchObject(
      refusal("pending", { entity: "account", id: "a", ref }),
    );
    expect(await engine.apply(add, "a", 1, { revision: 0 })).toMatchObject(refusal("conflict", { revision: 1 }));
    expect(await engine.remove(Account, "a", { revision: 1 })).toMatchObject(refusal("pending"));
  });

  test("a slow prepare loses to a faster caller before its effect runs", async () => {
    const [entered, release] = [gate(), gate()];
    const commit = vi.fn((state: { balance: number }) => ({ state }));
    const slow = Account.action("slow", { prepare: () => Promise.all([entered.open(), release.opened]), commit });
    const engine = await openBank(create(), [slow]);
    const loser = engine.apply(slow, "a", undefined, { revision: 0 });
    await entered.opened;
    unwrap(await engine.apply(add, "a", 1, { revision: 0 }));
    release.open();
    expect(await loser).toMatchObject(refusal("conflict"));
    expect(commit).not.toHaveBeenCalled();
  });

  test("abort frees the entity without using a revision, and can be repeated", async () => {
    const pay = watchedPayment();
    const engine = await openBank(create(), [pay.action]);
    const { ref } = unwrap(await engine.prepare(pay.action, "a", 30));
    for (const _ of [1, 2])
      expect(await engine.abort(ref, "changed my mind")).toEqual({ ok: true, ref, status: "aborted" });
    expect(await engine.commit(ref)).toMatchObject(
      refusal("aborted", { ref, message: expect.stringContaining("changed my mind") }),
    );
    expect(await engine.apply(add, "a", 1, { revision: 0 })).toMatchObject({ ok: true, revision: 1 });
    expect(pay.log).toEqual([]);
  });

  test("a running effect cannot be aborted, and does not block a read", async () => {
    const pay = watchedPayment();
    const [started, release] = [gate<string>(), gate()];
    pay.onCommit = ({ ref }) => Promise.all([started.open(ref), release.opened]);
    const engine = await openBank(create(), [pay.action]);
    const paying = engine.apply(pay.action, "a", 30);
    const ref = await started.opened;
    expect(await engine.abort(ref)).toMatchObject(refusal("too-late", { status: "committing" }));
    expect(await engine.get(Account, "a")).toMatchObject({
      revision: 0,
      pending: { status: "committing", expiresAt: Infinity },
    });
    expect(await engine.commit(ref, { waitMs: 0 })).toMatchObject(refusal("pending", { ref }));
    release.open();
    expect(await paying).toMatchObject({ ok: true });
  });

  test("a rejection, returned or thrown, changes nothing", async () => {
    const pay = watchedPayment();
    const refuse = Account.update("refuse", () => {
      throw reject({ code: 7n });
    });
    const engine = await openBank(create(), [pay.action, refuse]);
    expect(await engine.apply(pay.action, "a", 500)).toMatchObject(refusal("rejected", { reason: "funds", step: 0 }));
    expect(await engine.apply(refuse, "a")).toMatchObject(refusal("rejected", { reason: { code: 7n } }));
    expect((await engine.transactions()).items).toHaveLength(3);

    pay.onCommit = () => Promise.reject(reject(new Error("stolen card")));
    const declined = await engine.apply(pay.action, "a", 5);
    expect(declined).toMatchObject(refusal("rejected", { reason: "stolen card" }));
    expect(await engine.commit(refOf(declined))).toEqual(declined);
    expect(await engine.get(Account, "a")).toMatchObject({ revision: 0, pending: undefined });
    expect(pay.log).toEqual(["pay a"]);
  });

  test("an exception from prepare passes through unchanged and stores nothing", async () => {
    const error = new RangeError("mine");
    const broken = Account.update("broken", () => Promise.reject(error));
    const engine = await openBank(create(), [broken]);
    await expect(engine.apply(broken, "a")).rejects.toBe(error);
    expect((await engine.transactions()).items).toHaveLength(3);
    expect(await engine.apply(add, "a", 1)).toMatchObject({ ok: true, revision: 1 });
  });

  test("an unknown or malformed ref is not found", async () => {
    const engine = await openBank(create());
    for (const ref of ["01ARZ3NDEKTSV4RRFFQ69G5FAV", "", "nul\0", "x".repeat(10_000)]) {
      expect(await engine.commit(ref)).toMatchObject(refusal("not-found", { ref }));
      expect(await engine.abort(ref)).toMatchObject(refusal("not-found"));
      expect(await engine.inspect(ref)).toBeUndefined();
    }
  });

  test("an engine that lacks the action cannot decide its hold", async () => {
    const pay = watchedPayment();
    const store = create();
    const [engine, stranger] = [await openBank(store, [pay.action]), await openBank(store)];
    const { ref } = unwrap(await engine.prepare(pay.action, "a", 1));
    await expect(stranger.commit(ref)).rejects.toMatchObject({ code: "unknown-action", ref });
    expect(await engine.inspect(ref)).toMatchObject({ status: "prepared" });
  });
});
