import { planRetry, retryAll, shownOf } from "../../src/admin/bulk-retry.js";
import { partsOf } from "../../src/api/engine.js";
import { type Batch, batchOf } from "./batches.js";
import type { Cluster } from "./cluster.js";
import type { Evidence } from "./evidence.js";
import type { World } from "./world.js";

/** A person who retries all that is parked, and looks nothing up at the provider. */
export class BulkRetrier {
  constructor(
    private readonly world: World,
    private readonly cluster: Cluster,
  ) {}

  /** Half the time it lacks the actions' code, so that only whoever makes the attempt knows their `withinMs`. */
  async retryAll(): Promise<void> {
    const { random, scheduler } = this.world;
    const node = random.pick(this.cluster.nodes);
    if (node === undefined) return;
    const hasCode = random.chance(0.5);
    const needs = { ...partsOf(node.engine), ...(!hasCode && { registry: { find: () => undefined } }) };
    try {
      const { toRetry, leftOut } = await planRetry(needs, {});
      for (const { why } of leftOut) this.world.note(`retry all: leaves out ${why}`);
      const shown = toRetry.map(shownOf);
      // The answer comes at once, later, or just as a key runs out.
      const firstAt = toRetry[0]?.timeline.find(({ type }) => type === "attempt")?.at ?? 0;
      const lastMoment = firstAt + this.world.keyLifeMs - this.world.storeNow + random.int(-60, 15);
      await scheduler.sleep(Math.max(0, random.pick([0, 10, 600, lastMoment, lastMoment])), node.process);
      await retryAll(needs, shown, {
        meta: { shown: Object.fromEntries(shown.map(({ ref, seen }) => [ref, seen])) } satisfies Batch,
        runsHere: hasCode && random.chance(0.5),
        onResult: (result) => this.world.note(`retry all: ${"why" in result ? `skips ${result.why}` : "retries"}`),
      });
    } catch (error) {
      this.cluster.checkError(error);
    }
  }
}

export function checkBatches({ world, records }: Evidence): void {
  for (const { ref, timeline } of records.values()) {
    for (const [place, event] of timeline.entries()) {
      const batch = batchOf(event);
      if (batch === undefined) continue;
      const seen = batch.shown[ref];
      world.expect(seen === place, "batches", () => `${ref} was shown with ${seen} events, but retried with ${place}`);
      if (timeline[place + 1]?.type === "parked") world.note("retry all: parks again with no attempt");
    }
  }
}
