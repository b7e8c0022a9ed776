import { manualClock } from "earnest-store/testing";
import { expect, test } from "vitest";
import { type Leased, Leases, type LeasesNeeds } from "../../../src/engine/commit/leases.js";

function idleLeases(): Leases {
  return new Leases({ clock: manualClock(), settings: { leaseMs: 30_000 } } as unknown as LeasesNeeds);
}

function leaseOf(ref: string, onLook = (): void => {}): Leased {
  return {
    get ref(): string {
      onLook();
      return ref;
    },
    leaseIndex: 0,
    renewIfDueBy: () => undefined,
    interrupt() {},
  };
}

test("asking whether a transaction is renewed here looks at no lease", () => {
  const leases = idleLeases();
  let looks = 0;
  for (let i = 0; i < 1_000; i++) leases.add(leaseOf(`ref ${i}`, () => looks++));
  looks = 0;
  expect([leases.has("ref 999"), leases.has("another")]).toEqual([true, false]);
  expect(looks).toBe(0);
});

test("a transaction with two leases is renewed here until both have left", () => {
  const leases = idleLeases();
  const [stale, fresh] = [leaseOf("ref"), leaseOf("ref")];
  for (const lease of [stale, fresh, fresh]) leases.add(lease);
  for (const lease of [stale, stale]) leases.remove(lease);
  expect(leases.has("ref")).toBe(true);
  leases.remove(fresh);
  expect(leases.has("ref")).toBe(false);
});
