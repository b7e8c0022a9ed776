import { expect, test, vi } from "vitest";
import { Notifier } from "../../src/engine/commit/notifier.js";
import { TransactionWriter } from "../../src/engine/commit/transaction-writer.js";
import { Transaction } from "../../src/protocol/transaction.js";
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
    ...["answerTimesOut", "write entries", "crash in resume", "crash in giving up"],
    ...["ok", "rejected", "aborted", "expired", "in-doubt", "pending"].map((kind) => `notify ${kind}`),
    ...["waiting", "committing", "parked", "committed", "aborted"].map((status) => `event stored, ${status}`),
    ...["with", "without"].flatMap((how) => [`resume ${how} an event`, `resume ${how} an event, overdue`]),
    ...["event after the end", "the buyer beats the deadline", "a new deadline", "waiting past the deadline"],
    ...["a group", "a hold", "a unit", "an effect"].map((source) => `follow-up of ${source} started`),
    ...["with a key started", "without a key started", "with a key that is taken", "refused", "cancelled"].map(
      (what) => `follow-up ${what}`,
    ),
    ...["a follow-up alone", "a follow-up's prepare throws"],
    ...["cancel ok", "cancel too-late", "a cancel beats a start", "a start beats a cancel"],
    ...["extend ok", "extend expired", "extend too-late", "expiry of an extended hold"],
    ...["an extension beats an expiry", "an expiry beats an extension"],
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

test("it fails with the last look at the lease before an effect taken out", { timeout: 300_000 }, async () => {
  using _ = vi.spyOn(TransactionWriter.prototype, "isLeaseRunningOut").mockReturnValue(false);
  expect(await firstViolation()).toMatch(/^attempts/);
});

/** A sabotage may break several promises, and a run stops at the first. */
async function breaks(promise: RegExp, sabotage?: Sabotage): Promise<boolean> {
  for (let seed = 0; seed < 300; seed++) {
    const { violations } = await simulate(seed, { sabotage });
    if (violations.some((violation) => promise.test(violation))) return true;
  }
  return false;
}

test.each([
  ["entry-write", /^follow-ups: .* committed without scheduling/],
  ["entry-time", /^follow-ups: .* ms early/],
  ["start-once", /^P4: one request became two/],
  ["start-once", /^follow-ups: .* without its key/],
  ["cancel-write", /^cancels/],
  ["extension-write", /^extensions: .* before its extension ended/],
  ["event-write", /^events: .* but is not stored/],
  ["event-write", /^events: resume was shown/],
  ["lease", /^leases/],
] as const)("with the %s taken out, it fails with %s", { timeout: 120_000 }, async (sabotage, promise) => {
  expect(await breaks(promise, sabotage)).toBe(true);
});

test("it fails if a stored wait is overlooked", { timeout: 120_000 }, async () => {
  using _ = vi.spyOn(Transaction.prototype, "wait", "get").mockReturnValue(undefined);
  expect(await breaks(/^waits: commit of .* ran after its wait was stored/)).toBe(true);
});

test("it fails if notify answers pending for an event that it has stored", { timeout: 120_000 }, async () => {
  const { notify } = Notifier.prototype;
  using _ = vi.spyOn(Notifier.prototype, "notify").mockImplementation(async function (this: Notifier, ...args) {
    await notify.apply(this, args);
    return { ok: false, error: { kind: "pending", message: "", entity: "", id: "", ref: args[0].ref } };
  });
  expect(await breaks(/^events: .* answered pending/)).toBe(true);
});
