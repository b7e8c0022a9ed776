import { manualClock } from "earnest-store/testing";
import { expect, test } from "vitest";
import type { Core } from "../../src/engine/core.js";
import { Heartbeat } from "../../src/engine/heartbeat.js";
import type { Lease } from "../../src/engine/lease.js";

function idleHeartbeat(): Heartbeat {
  return new Heartbeat({ clock: manualClock(), settings: { leaseMs: 30_000 } } as unknown as Core);
}

/** As much of a lease as the heartbeat's list needs. */
function leaseOf(ref: string, onLook = (): void => {}): Lease {
  const lease = {
    heartbeatIndex: -1,
    get isRenewed(): boolean {
      return lease.heartbeatIndex >= 0;
    },
    get transaction(): { ref: string } {
      onLook();
      return { ref };
    },
  };
  return lease as unknown as Lease;
}

test("asking whether a transaction is renewed here looks at no lease", () => {
  const heartbeat = idleHeartbeat();
  let looks = 0;
  for (let i = 0; i < 1_000; i++) heartbeat.add(leaseOf(`ref ${i}`, () => looks++));
  looks = 0;
  expect([heartbeat.has("ref 999"), heartbeat.has("another")]).toEqual([true, false]);
  expect(looks).toBe(0);
});

test("a transaction with two leases is renewed here until both have left", () => {
  const heartbeat = idleHeartbeat();
  const [stale, fresh] = [leaseOf("ref"), leaseOf("ref")];
  for (const lease of [stale, fresh, fresh]) heartbeat.add(lease);
  for (const lease of [stale, stale]) heartbeat.remove(lease);
  expect(heartbeat.has("ref")).toBe(true);
  heartbeat.remove(fresh);
  expect(heartbeat.has("ref")).toBe(false);
});
