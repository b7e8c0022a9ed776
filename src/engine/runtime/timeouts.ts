import type { Clock } from "../../base/clock.js";

/** Something that may take too long. */
export interface Timed {
  /** Does nothing if it has ended already. */
  startTimer(clock: Clock): void;
}

/** Starts timers at the end of the turn of the event loop, so that code that is done by then needs none. */
export class Timeouts {
  readonly #clock: Clock;
  readonly #watched: Timed[] = [];

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  watch(timed: Timed): void {
    if (this.#watched.push(timed) === 1) this.#clock.soon(this.#startTimers);
  }

  readonly #startTimers = (): void => {
    for (const timed of this.#watched) timed.startTimer(this.#clock);
    this.#watched.length = 0;
  };
}
