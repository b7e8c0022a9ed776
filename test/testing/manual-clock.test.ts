import { createEngine, later, unwrap } from "earnest-store";
import { memoryStore } from "earnest-store/memory";
import { sqliteStore } from "earnest-store/sqlite";
import { type ManualClock, manualClock } from "earnest-store/testing";
import { describe, expect, test } from "vitest";
import { slowPayment } from "../support/bank.js";
import { scratchPath } from "../support/scratch.js";
import { Account, add, refOf } from "../support/shop.js";

const HOUR_MS = 3_600_000;
const DAY_MS = 24 * HOUR_MS;
const WEEK_MS = 7 * DAY_MS;

describe.each([
  ["memory", () => memoryStore()],
  ["SQLite", () => sqliteStore(`${scratchPath()}/clock.db`)],
])("with recovery in the background, on %s", (_name, create) => {
  async function open() {
    const [clock, pay] = [manualClock(), slowPayment()];
    const engine = await createEngine({ store: create(), actions: [pay.action, add], clock });
    unwrap(await engine.create(Account, "a", { balance: 100 }));
    return { engine, clock, pay };
  }

  test("advancing by a day checks a waiting step, and reaches its deadline", async () => {
    const { engine, clock, pay } = await open();
    const ref = refOf(await engine.apply(pay.action, "a", 30));
    await clock.advance(DAY_MS - 1);
    expect(pay.resumes.length).toBeGreaterThan(24);
    expect(await engine.inspect(ref)).toMatchObject({ status: "committing" });
    await clock.advance(1);
    expect(await engine.commit(ref)).toMatchObject({ error: { reason: "abandoned" } });
    await engine.close();
  });

  test("advancing by a week starts the follow-ups that fall due in it, on time and no others", async () => {
    const { engine, clock } = await open();
    const start = clock.now();
    const times = [HOUR_MS, 3 * DAY_MS, WEEK_MS, WEEK_MS + 1];
    unwrap(await engine.applyAll(times.map((inMs) => later(add.on("a", 1), { inMs }))));
    await clock.advance(WEEK_MS);
    const started = (await engine.transactions({ status: "committed" })).items.filter(({ origin }) => origin);
    expect(started).toHaveLength(3);
    for (const [i, { settledAt = NaN }] of started.entries()) {
      const lateMs = settledAt - start - (times[i] as number);
      expect(lateMs).toBeGreaterThanOrEqual(0);
      expect(lateMs).toBeLessThanOrEqual(WEEK_MS / 3_600);
    }
    expect((await engine.followUps()).items).toMatchObject([{ at: start + WEEK_MS + 1 }]);
    await engine.close();
  });
});

test("several indexes do not keep a long advance from skipping passes", async () => {
  const manual = manualClock();
  let timers = 0;
  const after: ManualClock["after"] = (...args) => {
    timers++;
    return manual.after(...args);
  };
  const indexes = ["a", "b", "c"].map((name) => Account.index(name, ({ balance }) => [balance]));
  const engine = await createEngine({ store: memoryStore(), indexes, clock: { ...manual, after } });
  unwrap(await engine.create(Account, "a", { balance: 100 }));
  await manual.advance(3 * HOUR_MS);
  // One for each pass of recovery, and one for each round of the indexes.
  expect(timers).toBeLessThan(2 * 3_600 + 100);
  await engine.close();
});

describe("a timer that repeats", () => {
  function repeat(clock: ManualClock, everyMs: number, background: boolean): number[] {
    const firings: number[] = [];
    const fire = (): void => {
      firings.push(clock.now());
      clock.after(everyMs, fire, background);
    };
    clock.after(everyMs, fire, background);
    return firings;
  }

  test.each([HOUR_MS, DAY_MS, WEEK_MS])("as recovery's does fires about 3,600 times in %i ms", async (ms) => {
    const clock = manualClock(0);
    const engines = [repeat(clock, 1_000, true), repeat(clock, 1_000, true)];
    await clock.advance(ms);
    for (const firings of engines) {
      expect(Math.abs(firings.length - 3_600)).toBeLessThanOrEqual(ms === HOUR_MS ? 0 : 2);
      expect(firings.at(-1)).toBe(ms);
    }
  });

  test("fires every time if someone waits for it, or while a lease is being renewed", async () => {
    const [waited, leased] = [manualClock(0), manualClock(0)];
    const firings = [repeat(waited, 1_000, false), repeat(leased, 1_000, true), repeat(leased, 7_500, true)];
    for (const clock of [waited, leased]) await clock.advance(2 * HOUR_MS);
    expect(firings.map(({ length }) => length)).toEqual([7_200, 7_200, 960]);
  });
});
