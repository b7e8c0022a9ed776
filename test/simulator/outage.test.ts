import { expect, test, vi } from "vitest";
import { Verdicts } from "../../src/engine/commit/verdicts.js";
import { simulate } from "./simulate.js";
import { OUTAGE_EVERY } from "./world.js";

const SEEDS = Array.from({ length: 80 }, (_, i) => (i + 1) * OUTAGE_EVERY - 1);

test("retrying all after an outage never sends a key that is too old", { timeout: 120_000 }, async () => {
  const seen = new Set<string>();
  for (const seed of SEEDS) {
    const world = await simulate(seed);
    expect(world.violations, `replay with: npm run simulate -- --seed ${seed}`).toEqual([]);
    for (const what of world.seen.keys()) seen.add(what);
  }
  const reached = [
    ...["reaches an effect", "reaches an undo", "parks again with no attempt"],
    ...["leaves out key-expired", "skips changed"],
  ];
  expect(reached.filter((what) => !seen.has(`retry all: ${what}`))).toEqual([]);
});

test("it fails if the verdict forgets when the key was first used", { timeout: 120_000 }, async () => {
  const { resolve } = Verdicts.prototype;
  using _ = vi.spyOn(Verdicts.prototype, "resolve").mockImplementation(function (this: Verdicts, ref, verdict, budget) {
    return resolve.call(this, ref, { ...verdict, firstAt: undefined }, budget);
  });
  let violation: string | undefined;
  for (const seed of SEEDS) violation ??= (await simulate(seed)).violations[0];
  expect(violation).toMatch(/^keys: .* too late/);
});
