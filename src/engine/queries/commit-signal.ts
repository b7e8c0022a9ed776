import type { EngineEvents } from "../runtime/events.js";
import type { Wakeups } from "../runtime/wakeups.js";

export interface CommitSignalNeeds {
  readonly events: EngineEvents;
  readonly wakeups: Wakeups;
}

/** Lets readers of the feed notice this engine's own commits at once. */
export class CommitSignal {
  readonly #wakeups: Wakeups;
  #count = 0;

  constructor({ events, wakeups }: CommitSignalNeeds) {
    this.#wakeups = wakeups;
    events.on("committed", () => {
      this.#count++;
      this.wake();
    });
  }

  /** How many commits there have been. A reader that sees it move must not sleep. */
  get count(): number {
    return this.#count;
  }

  /** Until the next commit, or for the delay at most. */
  sleep(delayMs: number, signal: AbortSignal | undefined): Promise<void> {
    return this.#wakeups.sleep(delayMs, this, signal);
  }

  wake(): void {
    this.#wakeups.wake(this);
  }
}
