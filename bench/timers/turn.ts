import { costOf } from "../backlogs/cost.js";
import type { RoundResult } from "../harness/host.js";

export interface Turn extends RoundResult {
  readonly operations: number;
  readonly ms: number;
  /** Of this process alone, and so without a database server's. */
  readonly cpuMs: number;
}

/** @param work Answers with the number of operations that it did. */
export async function measureTurn(work: () => Promise<number>): Promise<Turn> {
  let operations = 0;
  const { ms, cpuMs, peakResidentBytes } = await costOf(async () => {
    operations = await work();
  });
  return { operations, ms, cpuMs, peakResidentBytes, perSecond: (operations * 1_000) / ms };
}

/** Keeps `callers` at work for a time. */
export function timedTurn(
  callers: number,
  durationMs: number,
  work: (caller: number) => Promise<unknown>,
): Promise<Turn> {
  return measureTurn(async () => {
    const beganAt = performance.now();
    let operations = 0;
    const caller = async (_: unknown, number: number): Promise<void> => {
      do {
        await work(number);
        operations++;
      } while (performance.now() - beganAt < durationMs);
    };
    await Promise.all(Array.from({ length: callers }, caller));
    return operations;
  });
}
