import Database from "better-sqlite3";
import { sqliteStore } from "earnest-store/sqlite";
import { describe, expect, test, vi } from "vitest";
import type { Admin } from "../../src/admin/admin.js";
import { type RetryFilter, shownOf } from "../../src/admin/bulk-retry.js";
import { StepCode } from "../../src/engine/commit/step-code.js";
import { backends } from "../support/backends.js";
import { gate } from "../support/engines.js";
import { scratchPath } from "../support/scratch.js";
import { carryOut, HOUR_MS, openOutage } from "./outage.js";

/** What the plan says of each ref: `retry`, or why it is left out. */
async function judged(admin: Admin, filter: RetryFilter = {}): Promise<Record<string, string>> {
  const { toRetry, leftOut } = await admin.planRetry(filter);
  return Object.fromEntries([
    ...toRetry.map(({ ref }) => [ref, "retry"]),
    ...leftOut.map(({ ref, why }) => [ref, why]),
  ]);
}

test.for(backends)("on $name, each parked payment is tried once more with its own key", async (backend) => {
  const { start, provider, withCode, engine } = await openOutage(backend.create());
  const refs = (await Promise.all(Array.from({ length: 205 }, () => start("pay")))).sort();
  Object.assign(provider, { isUp: true, calls: [] });
  const results = await carryOut(withCode, await withCode.planRetry({}));
  expect(results).toEqual(refs.map((ref) => ({ ref, status: "committed" })));
  expect(provider.calls.sort()).toEqual(refs.map((ref) => `${ref}-0`));
  const verdict = (await engine.inspect(refs[0] ?? ""))?.timeline.find(({ type }) => type === "resolved");
  expect(verdict).toEqual({ type: "resolved", at: expect.any(Number), step: 0, as: "retry", meta: { by: "ada" } });
});

test("the filter is about the parked step, its error and when it began", async () => {
  const { start, withoutCode, clock } = await openOutage();
  const early = await start("reserve", "pay");
  await clock.advance(HOUR_MS);
  const late = await start("payAnyTime");
  expect(await judged(withoutCode, { action: "reserve" })).toEqual({});
  expect(await judged(withoutCode, { entity: "bill", action: "pay" })).toEqual({ [early]: "retry" });
  expect(await judged(withoutCode, { from: clock.now(), error: "gateway DOWN" })).toEqual({ [late]: "retry" });
  expect(await judged(withoutCode, { error: "declined" })).toEqual({});
});

describe("a key that the provider may have forgotten", () => {
  test("is judged by the action's withinMs, or by 23 hours without the code", async () => {
    const { start, withCode, withoutCode, pass } = await openOutage();
    const [short, long] = [await start("pay"), await start("payAnyTime")];
    await pass(6);
    expect(await judged(withCode)).toEqual({ [short]: "key-expired", [long]: "retry" });
    await pass(18);
    expect(await judged(withCode)).toEqual({ [short]: "key-expired", [long]: "retry" });
    expect(await judged(withoutCode)).toEqual({ [short]: "key-expired", [long]: "key-expired" });
  });

  test("is not made younger by an earlier verdict", async () => {
    const { start, withCode, pass, engine } = await openOutage();
    const ref = await start("pay");
    await pass(4);
    expect(await engine.resolve(ref, { as: "retry" })).toMatchObject({ status: "parked" });
    await pass(2);
    expect(await judged(withCode)).toEqual({ [ref]: "key-expired" });
  });

  test("is left out if it grows too old while the person is being asked", async () => {
    const { start, withCode, pass, provider } = await openOutage();
    const ref = await start("pay");
    const plan = await withCode.planRetry({});
    await pass(6);
    expect(await carryOut(withCode, plan)).toMatchObject([{ ref, why: "key-expired" }]);
    expect(provider.calls).toHaveLength(2);
  });

  test.for([
    { name: "was too old by the application's withinMs", before: 6, after: 0 },
    { name: "grew too old before the application took it up", before: 4, after: 2 },
  ])("is never sent if it $name, though one verdict of its own can send it", async ({ before, after }) => {
    const { start, withoutCode, pass, provider, engine, statusOf } = await openOutage();
    const ref = await start("pay");
    provider.isUp = true;
    await pass(before);
    expect(await carryOut(withoutCode, await withoutCode.planRetry({}))).toEqual([{ ref, status: "committing" }]);
    await pass(after);
    expect(await engine.inspect(ref)).toMatchObject({ status: "parked", error: expect.stringContaining("forgotten") });
    expect(provider.calls).toHaveLength(2);
    expect(await judged(withoutCode)).toEqual({ [ref]: "key-expired" });

    await engine.resolve(ref, { as: "retry" });
    expect(await statusOf(ref)).toBe("committed");
  });

  test("is never sent if it grows too old between the attempt's record and its start", async () => {
    const { start, withCode, provider, clock } = await openOutage();
    const ref = await start("pay");
    Object.assign(provider, { isUp: true, calls: [] });
    await clock.advance(5 * HOUR_MS - 1_000);
    const { readInput } = StepCode.prototype;
    // As a slow `migrate` would.
    using _ = vi.spyOn(StepCode.prototype, "readInput").mockImplementation(async function (this: StepCode, ...args) {
      await clock.advance(2_000);
      return readInput.apply(this, args);
    });
    expect(await carryOut(withCode, await withCode.planRetry({}))).toEqual([{ ref, status: "parked" }]);
    expect(provider.calls).toEqual([]);
  });

  test("also ends the attempts that follow the first after the verdict", async () => {
    const { start, withCode, pass, provider, statusOf } = await openOutage();
    const ref = await start("paySlowly");
    await pass(2);
    await pass(2);
    await pass(0.5);
    expect(await carryOut(withCode, await withCode.planRetry({}))).toEqual([{ ref, status: "parked" }]);
    await pass(2);
    expect([await statusOf(ref), provider.calls.length]).toEqual(["parked", 4]);
  });

  test("sends its step back to a person, even if the action would undo one that has no attempts left", async () => {
    const { start, withoutCode, pass, provider, statusOf } = await openOutage();
    const ref = await start("linger");
    await pass(1);
    expect(await carryOut(withoutCode, await withoutCode.planRetry({}))).toEqual([{ ref, status: "committing" }]);
    await pass(6);
    expect([await statusOf(ref), provider.calls]).toEqual(["parked", []]);
  });

  test("of an undo counts from the undo's first attempt", async () => {
    const { engine, actions, withCode, pass, provider, start, statusOf } = await openOutage();
    const ref = await start("reserve", "paySlowly");
    await pass(2);
    await pass(2);
    await engine.resolve(ref, { as: "failed" });
    await pass(4);
    expect(await engine.inspect(ref)).toMatchObject({ status: "parked", current: { step: 0, phase: "undo" } });
    expect(await judged(withCode, { action: actions.reserve.name })).toEqual({ [ref]: "retry" });
    const late = await start("reserve", "decline");
    Object.assign(provider, { isUp: true, calls: [] });
    await carryOut(withCode, await withCode.planRetry({ to: withCode.now() - HOUR_MS }));
    expect([await statusOf(ref), provider.calls]).toEqual(["aborted", [`${ref}-0-undo`]]);
    await pass(6);
    expect(await judged(withCode)).toEqual({ [late]: "key-expired" });
  });

  test("of a step that waited counts from its commit, and not from its last resume", async () => {
    const { start, withCode, pass } = await openOutage();
    const ref = await start("authorize");
    await pass(6);
    expect(await judged(withCode)).toEqual({ [ref]: "key-expired" });
  });
});

test("a step that waited gets its event, or goes on waiting for as long as it takes", async () => {
  const { start, withoutCode, pass, engine, provider, statusOf } = await openOutage();
  const [notified, silent] = [await start("authorize"), await start("authorize")];
  await pass(1);
  await engine.notify(notified, "approved");
  provider.isUp = true;
  expect(await carryOut(withoutCode, await withoutCode.planRetry({}))).toHaveLength(2);
  await pass(0);
  expect(await statusOf(notified)).toBe("committed");
  await pass(6);
  expect(await engine.inspect(silent)).toMatchObject({ status: "committing", error: undefined, waiting: {} });
});

test("what a person should read first is left out", async () => {
  const { start, withCode, engine, provider, clock } = await openOutage();
  const [notified, stopped] = [await start("pay"), await start("paySlowly")];
  await engine.notify(notified, { type: "charge.succeeded" });
  await engine.park(stopped);
  Object.assign(provider, { isUp: true, answer: () => () => "a function" });
  const unstorable = await start("pay");

  const [called, answer] = [gate(), gate<boolean>()];
  provider.answer = () => {
    called.open();
    return answer.opened;
  };
  const starting = start("payOnce");
  await called.opened;
  await clock.advance(HOUR_MS);
  const answered = await starting;
  answer.open(true);
  await expect.poll(async () => (await engine.inspect(answered))?.error).toContain("answered with success");

  expect(await judged(withCode)).toEqual({
    [notified]: "notified",
    [stopped]: "on-request",
    [unstorable]: "succeeded",
    [answered]: "answered",
  });
});

test("an action that allows one attempt is retried only if the person says that its provider has keys", async () => {
  const { start, withCode, withoutCode, provider, pass, statusOf } = await openOutage();
  const old = await start("payOnce");
  await pass(6);
  const ref = await start("payOnce");
  Object.assign(provider, { isUp: true, calls: [] });
  expect(await judged(withCode)).toEqual({ [old]: "key-expired", [ref]: "single-attempt" });
  expect(await judged(withoutCode)).toEqual({ [old]: "single-attempt", [ref]: "single-attempt" });

  const assured = { includeSingleAttempt: true };
  const plan = await withCode.planRetry(assured);
  expect(await carryOut(withCode, plan)).toMatchObject([{ ref, why: "single-attempt" }]);
  await carryOut(withCode, plan, assured);
  expect([await statusOf(ref), provider.calls]).toEqual(["committed", [`${ref}-0`]]);
});

test("a single retry warns of an action with one attempt, even if a person parked it", async () => {
  const { start, withCode, withoutCode, operator } = await openOutage();
  const [once, other] = [await start("payOnce"), await start("pay")];
  for (const ref of [once, other]) {
    await operator.resolve(ref, { as: "retry" });
    await operator.park(ref);
  }
  expect(await judged(withCode, { includeSingleAttempt: true })).toEqual({
    [once]: "on-request",
    [other]: "on-request",
  });
  for (const admin of [withCode, withoutCode]) {
    expect(await admin.retryWarning(once)).toContain("only one attempt");
    expect(await admin.retryWarning(other)).toBeUndefined();
  }
});

test("a single retry without the code warns of a step that a person parked after one attempt", async () => {
  const { start, withCode, withoutCode, operator } = await openOutage();
  const ref = await start("paySlowly");
  await operator.park(ref);
  expect(await withoutCode.retryWarning(ref)).toContain("not known whether its action allows a second");
  expect(await withCode.retryWarning(ref)).toBeUndefined();
});

test("a transaction that the application parked has not parked by itself, nor has one that was resolved", async () => {
  const { start, withoutCode, operator } = await openOutage();
  const refs = [await start("pay"), await start("paySlowly"), await start("pay")] as const;
  await operator.park(refs[1]);
  await operator.resolve(refs[2], { as: "retry" });
  expect(await Promise.all(refs.map((ref) => withoutCode.hasParkedByItself(ref)))).toEqual([true, false, false]);
});

test("only what was shown, and has not changed since, is retried", async () => {
  const { start, withCode, engine, provider, statusOf } = await openOutage();
  const [same, parkedAgain, settled] = [await start("pay"), await start("pay"), await start("pay")];
  const plan = await withCode.planRetry({});
  const unseen = await start("pay");
  await engine.resolve(parkedAgain, { as: "retry" });
  await engine.resolve(settled, { as: "failed" });
  Object.assign(provider, { isUp: true, calls: [] });
  expect(await carryOut(withCode, plan)).toMatchObject([
    { ref: same, status: "committed" },
    { ref: parkedAgain, why: "changed" },
    { ref: settled, why: "changed" },
  ]);
  expect([provider.calls, await statusOf(unseen)]).toEqual([[`${same}-0`], "parked"]);
});

test("a damaged record is listed, and keeps no other parked", async () => {
  const path = scratchPath("shop.db");
  const { start, withCode } = await openOutage(sqliteStore(path));
  const [damaged, sound] = [await start("pay"), await start("pay")];
  const db = new Database(path);
  db.prepare("UPDATE earnest_transactions SET journal = '[' WHERE ref = ?").run(damaged);
  db.close();
  expect(await judged(withCode)).toEqual({ [damaged]: "damaged", [sound]: "retry" });
});

test("an interruption takes up no more, and reports each that was", async () => {
  const { start, withoutCode } = await openOutage();
  await Promise.all(Array.from({ length: 30 }, () => start("pay")));
  const stop = new AbortController();
  let reported = 0;
  await withoutCode.retryAll((await withoutCode.planRetry({})).toRetry.map(shownOf), {
    meta: undefined,
    runsHere: false,
    signal: stop.signal,
    onResult() {
      reported++;
      stop.abort();
    },
  });
  expect(reported).toBeLessThan(30);
  expect(await withoutCode.countTransactions({ status: "parked" })).toBe(30 - reported);
});
