import { AsyncLocalStorage } from "node:async_hooks";
import { type Engine, unwrap } from "earnest-store";
import { memoryStore } from "earnest-store/memory";
import { describe, expect, test, vi } from "vitest";
import { Account, add, fail, never, openBank, refOf, refusal, watchedPayment } from "../../support/shop.js";

const tenant = new AsyncLocalStorage<string>();

describe("a caller's AsyncLocalStorage", () => {
  test.each(["in the background", "by recover()"])("is not seen by an effect that is retried %s", async (how) => {
    const pay = watchedPayment({ retry: { delayMs: 0 } });
    const seen: unknown[] = [];
    pay.onCommit = () => seen.push(tenant.getStore()) === 1 && fail();
    const recovery = how === "in the background" && { everyMs: 5 };
    const engine = await tenant.run("ann", () => openBank(memoryStore(), [pay.action], { recovery }));
    await tenant.run("bob", () => engine.apply(pay.action, "a", 1, { waitMs: 0 }));
    if (!recovery) await tenant.run("cy", () => engine.recover());
    await expect.poll(() => seen).toEqual(["bob", undefined]);
  });

  test("is not seen by another caller's effect that shares its batch, or by that one's signal", async () => {
    const pay = watchedPayment({ timeoutMs: 5, retry: { attempts: 1 } });
    const seen: unknown[] = [];
    pay.onCommit = ({ id, signal }) => {
      seen.push([id, tenant.getStore()]);
      signal.addEventListener("abort", () => seen.push([id, tenant.getStore()]));
      return never();
    };
    const engine = await openBank(memoryStore(), [pay.action]);
    await Promise.all(["a", "b"].map((id) => tenant.run(id, () => engine.apply(pay.action, id, 1))));
    expect(seen).toEqual([
      ["a", "a"],
      ["b", "b"],
      ["a", undefined],
      ["b", undefined],
    ]);
  });

  test("is not seen by background work even if the package was first imported inside it", async () => {
    vi.resetModules();
    const { detached } = await tenant.run("ann", () => import("../../../src/base/detached.js"));
    expect(detached(() => tenant.getStore())).toBeUndefined();
  });
});

describe("code that calls the engine on the entity of its own transaction is told so", () => {
  const ownCall = refusal("pending", { message: expect.stringContaining("its own prepare, update, effect or undo") });

  test.each<[string, (engine: Engine, ref: string) => unknown]>([
    ["an update", (engine) => engine.apply(add, "a", 1, { waitMs: 5 })],
    ["a pinned update", (engine) => engine.apply(add, "a", 1, { revision: 0 })],
    ["a commit", (engine, ref) => engine.commit(ref, { waitMs: 5 })],
    ["a unit of work", (engine) => engine.transaction((unit) => unit.apply(add, "a", 1), { attempts: 1 })],
  ])("an effect that makes %s", async (_what, call) => {
    const pay = watchedPayment();
    const engine = await openBank(memoryStore(), [pay.action]);
    const answers: unknown[] = [];
    pay.onCommit = async ({ ref }) => answers.push(await call(engine, ref));
    unwrap(await engine.commit(refOf(await engine.prepare(pay.action, "a", 1))));
    expect(answers).toMatchObject([ownCall]);
  });

  test("an update", async () => {
    const answers: unknown[] = [];
    const nested = Account.update("nested", async (state) => {
      answers.push(await engine.apply(add, "a", 1, { waitMs: 5 }));
      return state;
    });
    const engine: Engine = await openBank(memoryStore(), [nested]);
    unwrap(await engine.apply(nested, "a"));
    expect(answers).toMatchObject([ownCall]);
  });

  test("but not a call that meets a mere hold", async () => {
    const engine = await openBank(memoryStore());
    unwrap(await engine.prepare(add, "a", 1));
    const outcome = await engine.apply(add, "a", 1, { waitMs: 0 });
    expect(outcome).toMatchObject(refusal("pending", { message: expect.stringMatching(/when that has ended\.$/) }));
  });
});
