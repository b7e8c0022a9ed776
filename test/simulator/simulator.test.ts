import { expect, test, vi } from "vitest";
import { TransactionWriter } from "../../src/engine/commit/transaction-writer.js";
import type { Sabotage } from "./database.js";
import { simulate } from "./simulate.js";

test("the promises hold, and everything settles, over 500 seeds", { timeout: 300_000 }, async () => {
  const seen = new Set<string>();
  for (let seed = 0; seed < 500; seed++) {
    const world = await simulate(seed);
    expect(world.violations, `replay with: npm run simulate -- --seed ${seed}`).toEqual([]);
    for (const what of world.seen.keys()) seen.add(what);
  }

  const crashes = ["in effect 0", "in effect 1", "in effect 2", "in undo 0", "in undo 1", "in undo 2", "at a write"];
  const phases = ["vote", "finish", "abort"].flatMap((phase) => [`before ${phase}`, `after ${phase}`]);
  const answers = [
    "ok",
    "conflict",
    "pending",
    "rejected",
    "aborted",
    "expired",
    "too-late",
    "in-doubt",
    "exists",
    "not-found",
  ];
  const reached = [
    ...[...crashes, ...phases].map((where) => `crash ${where}`),
    ...answers.map((kind) => `answer ${kind}`),
    ...["commit done", "commit failed", "commit retry", "undo done", "undo retry"].map(
      (verdict) => `resolve ${verdict}`,
    ),
    ...["pause", "clock jump", "store clock jump", "close", "effectHangs"],
    ...["failedCall", "lostAnswer", "lateWrite", "straggler", "fence", "outage", "slowMigrate", "slowSchema"],
  ];
  expect(reached.filter((what) => !seen.has(what))).toEqual([]);
});

test("they hold with speculation off as well", { timeout: 300_000 }, async () => {
  for (let seed = 500; seed < 650; seed++) {
    const { violations } = await simulate(seed, { speculation: false });
    expect(violations, `replay with: npm run simulate -- --seed ${seed} --no-speculation`).toEqual([]);
  }
});

test("a seed replays its run exactly", async () => {
  const traceOf = async (seed: number) => (await simulate(seed, { trace: true })).trace;
  const first = await traceOf(7);
  expect(await traceOf(7)).toEqual(first);
  expect(await traceOf(8)).not.toEqual(first);
});

async function firstViolation(sabotage?: Sabotage): Promise<string | undefined> {
  for (let seed = 0; seed < 500; seed++) {
    const [violation] = (await simulate(seed, { sabotage })).violations;
    if (violation) return violation;
  }
  return undefined;
}

test.each([
  ["fencing", /^P[135]/],
  ["revision-check", /^P[16]/],
  ["decision-write", /^P2/],
  ["fence-write", /^P[346]/],
] as const)("it fails with the %s taken out", async (sabotage, promise) => {
  expect(await firstViolation(sabotage)).toMatch(promise);
});

test("it fails with the last look at the lease before an effect taken out", async () => {
  using _ = vi.spyOn(TransactionWriter.prototype, "isLeaseRunningOut").mockReturnValue(false);
  expect(await firstViolation()).toMatch(/^attempts/);
});
