import { type AnyAction, unwrap } from "earnest-store";
import { manualClock } from "earnest-store/testing";
import { describe, expect, test } from "vitest";
import { backends } from "../../support/backends.js";
import { Account, fail, never, openBank, refOf, refusal, watchedPayment } from "../../support/shop.js";

describe.each(backends)("on $name", ({ create }) => {
  /** An engine that has the code, and one of a later deploy that has only what it is given. */
  async function openDeploys(before: AnyAction[], after: AnyAction[] = []) {
    const [store, clock] = [create(), manualClock()];
    const older = await openBank(store, before, { clock: manualClock(clock.now()) });
    return { older, newer: await openBank(store, after, { clock }), clock };
  }

  test("a transaction whose action was renamed is parked once its lease has lapsed, and then resolved", async () => {
    const pay = watchedPayment();
    pay.onCommit = never;
    const { older, newer, clock } = await openDeploys([pay.action]);
    // The older process never answers: it stands for one that has died.
    older.apply(pay.action, "a", 30).catch(() => {});
    await expect.poll(() => pay.log).toHaveLength(1);
    const ref = (await newer.get(Account, "a"))?.pending?.ref as string;
    for (const engine of [older, newer]) expect(await engine.park(ref)).toMatchObject(refusal("pending", { ref }));

    await clock.advance(30_000);
    for (let repeat = 0; repeat < 2; repeat++)
      expect(await newer.park(ref)).toEqual({ ok: true, ref, status: "parked" });
    expect(await newer.resolve(ref, { as: "done", state: { balance: 70 } })).toMatchObject({ status: "committed" });
    expect(await newer.get(Account, "a")).toMatchObject({ state: { balance: 70 }, pending: undefined });
  });

  test("one that waits for a retry is parked at once, be it an effect or an undo", async () => {
    const [pay, decline] = [watchedPayment(), watchedPayment({ name: "decline" })];
    pay.onUndo = () => fail();
    decline.onCommit = ({ id }) => (id === "c" ? fail() : "decline");
    const { older, newer } = await openDeploys([pay.action, decline.action]);
    const effect = refOf(await older.apply(decline.action, "c", 1, { waitMs: 0 }));
    const undo = refOf(await older.applyAll([pay.action.on("a", 1), decline.action.on("b", 1)], { waitMs: 0 }));
    for (const [ref, phase] of [
      [effect, "commit"],
      [undo, "undo"],
    ] as const) {
      unwrap(await newer.park(ref));
      const error = expect.stringContaining("the gateway is down");
      expect(await newer.inspect(ref)).toMatchObject({ status: "parked", current: { step: 0, phase }, error });
      expect(await newer.resolve(ref, { as: "failed" })).toMatchObject({ status: "aborted" });
    }
  });

  describe.each(["update", "action"])("at a renamed %s that follows an effect", (kind) => {
    test.each([
      [{ as: "done", state: { balance: 1 } }, 1, ["pay a"]],
      [{ as: "failed" }, 100, ["pay a", "undo pay a"]],
    ] as const)("the verdict %j is about that step", async (verdict, balance, log) => {
      const pay = watchedPayment();
      let isPreparing = false;
      const hang = () => {
        isPreparing = true;
        return never();
      };
      const gone =
        kind === "update" ? Account.update("gone", hang) : Account.action("gone", { prepare: hang, commit: never });
      const { older, newer } = await openDeploys([pay.action, gone], [pay.action]);
      const paying = older.applyAll([pay.action.on("a", 30), gone.on("a")]);
      await expect.poll(() => isPreparing).toBe(true);
      await older.close({ graceMs: 0 });
      const ref = refOf(await paying);
      unwrap(await newer.park(ref));
      expect(await newer.inspect(ref)).toMatchObject({ current: { step: 1, phase: "commit" } });
      unwrap(await newer.resolve(ref, verdict));
      expect(await newer.get(Account, "a")).toMatchObject({ state: { balance }, pending: undefined });
      expect(pay.log).toEqual(log);
    });
  });

  test("a hold, a settled transaction and an unknown ref cannot be parked", async () => {
    const pay = watchedPayment();
    const engine = await openBank(create(), [pay.action]);
    const { ref } = unwrap(await engine.prepare(pay.action, "a", 1));
    expect(await engine.park(ref)).toMatchObject(refusal("too-late", { message: expect.stringContaining("abort") }));
    unwrap(await engine.commit(ref));
    expect(await engine.park(ref)).toMatchObject(refusal("too-late", { status: "committed" }));
    expect(await engine.park("nothing")).toMatchObject(refusal("not-found"));
  });
});
