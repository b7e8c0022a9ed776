import { setTimeout as sleep } from "node:timers/promises";
import { watchVitals } from "../../src/bench/vitals.js";

export interface Cost {
  readonly ms: number;
  /** Of this process alone, and so without a database server's. */
  readonly cpuMs: number;
  /** The longest that a timer had to wait. */
  readonly blockMs: number;
  readonly peakResidentBytes: number;
}

/** The monitor of the event loop sees a block only between two of its ticks. */
const TICKS_MS = 5;

export async function costOf(work: () => Promise<unknown>): Promise<Cost> {
  const vitals = watchVitals();
  await sleep(TICKS_MS);
  const [beganAt, cpuBefore] = [performance.now(), process.cpuUsage()];
  await work();
  const [ms, { user, system }] = [performance.now() - beganAt, process.cpuUsage(cpuBefore)];
  await sleep(TICKS_MS);
  const { loopDelayMaxMs, peakResidentBytes } = vitals();
  return { ms, cpuMs: (user + system) / 1_000, blockMs: loopDelayMaxMs, peakResidentBytes };
}
