import type { Clock } from "../base/clock.js";

/** The clock of a process that is to crash. Its engine is never closed, so its timers would keep the real one alive. */
export function mortalClock(clock: Clock): Clock & { die(): void } {
  const cancels = new Set<() => void>();
  let isDead = false;
  return {
    ...clock,
    after(delayMs, callback, background) {
      if (isDead) return () => {};
      const cancel = clock.after(delayMs, callback, background);
      cancels.add(cancel);
      return cancel;
    },
    die() {
      isDead = true;
      for (const cancel of cancels) cancel();
    },
  };
}
