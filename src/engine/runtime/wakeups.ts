import type { Clock } from "../../base/clock.js";
import { SLICE_SIZE } from "../../base/slices.js";

/** Calling one again does nothing. */
type Wake = () => void;

/**
 * Sleeps that end early when something of interest happens in this process. When a crowd wakes at once, as when the
 * calls of a burst all run out of time, it goes on a slice at a time.
 */
export class Wakeups {
  readonly #clock: Clock;
  readonly #sleepers = new Map<unknown, Set<Wake>>();
  /** One listener serves all the calls that share a signal; Node warns about more than ten. */
  readonly #signals = new WeakSet<AbortSignal>();
  /** Due to wake, and waiting for a later turn of the event loop. */
  readonly #heldBack: Wake[] = [];
  #resumed = 0;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Resolves after the delay, or when the topic is woken, the signal fires or the engine closes. */
  sleep(delayMs: number, topic: unknown, signal?: AbortSignal): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        cancel?.();
        this.#remove(topic, wake);
        if (signal) this.#remove(signal, wake);
        resolve();
      };
      const cancel = delayMs === Infinity ? undefined : this.#clock.after(delayMs, () => this.#resume(wake));
      this.#add(topic, wake);
      if (signal) this.#listen(signal, wake);
    });
  }

  wake(topic: unknown): void {
    const sleepers = this.#sleepers.size === 0 ? undefined : this.#sleepers.get(topic);
    if (sleepers === undefined) return;
    this.#sleepers.delete(topic);
    for (const wake of sleepers) this.#resume(wake);
  }

  wakeAll(): void {
    for (const topic of [...this.#sleepers.keys()]) this.wake(topic);
  }

  /** The count spans many turns in calm times. A second slice is allowed, so that those are never held back. */
  #resume(sleeper: Wake): void {
    if (++this.#resumed === SLICE_SIZE) this.#clock.soon(this.#resumeNextSlice);
    if (this.#resumed <= 2 * SLICE_SIZE) sleeper();
    else this.#heldBack.push(sleeper);
  }

  readonly #resumeNextSlice = (): void => {
    this.#resumed = 0;
    for (const sleeper of this.#heldBack.splice(0, SLICE_SIZE)) this.#resume(sleeper);
  };

  #listen(signal: AbortSignal, wake: Wake): void {
    this.#add(signal, wake);
    if (signal.aborted) wake();
    if (this.#signals.has(signal)) return;
    this.#signals.add(signal);
    signal.addEventListener("abort", () => this.wake(signal), { once: true });
  }

  #add(topic: unknown, wake: Wake): void {
    this.#sleepers.set(topic, (this.#sleepers.get(topic) ?? new Set<Wake>()).add(wake));
  }

  #remove(topic: unknown, wake: Wake): void {
    const sleepers = this.#sleepers.get(topic);
    if (sleepers?.delete(wake) && sleepers.size === 0) this.#sleepers.delete(topic);
  }
}
