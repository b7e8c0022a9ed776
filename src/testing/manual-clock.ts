import { checkInteger, checkTime } from "../base/checks.js";
import type { Clock } from "../base/clock.js";

/** A clock for tests. Nothing times out, retries or expires until you call `advance`. */
export interface ManualClock extends Clock {
  /** Moves time on, firing each timer that falls due and letting the event loop run after it. */
  advance(ms: number): Promise<void>;
}

interface Timer {
  readonly at: number;
  readonly callback: () => void;
}

/** Enough for a read, a write, an effect that needs no I/O and another write, on the memory and SQLite stores. */
const TURNS_TO_SETTLE = 25;

async function settle(): Promise<void> {
  for (let turn = 0; turn < TURNS_TO_SETTLE; turn++) await new Promise(setImmediate);
}

/** A clock that stands still until it is told to move. Pass it to `createEngine`; engines may share one. */
export function manualClock(start: Date | number = Date.now()): ManualClock {
  let now = checkTime("The start of a manual clock", start);
  const timers = new Set<Timer>();
  const earliest = (): Timer | undefined => {
    let found: Timer | undefined;
    for (const timer of timers) if (found === undefined || timer.at < found.at) found = timer;
    return found;
  };

  return {
    now: () => now,
    soon: (callback) => void setImmediate(callback),
    after(delayMs, callback) {
      const timer = { at: now + delayMs, callback };
      timers.add(timer);
      return () => void timers.delete(timer);
    },
    async advance(ms) {
      const end = now + checkInteger("The milliseconds to advance", ms, 0);
      await settle();
      for (let timer = earliest(); timer !== undefined && timer.at <= end; timer = earliest()) {
        timers.delete(timer);
        now = Math.max(now, timer.at);
        timer.callback();
        await settle();
      }
      now = Math.max(now, end);
    },
  };
}
