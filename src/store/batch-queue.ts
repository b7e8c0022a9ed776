import type { Clock } from "../base/clock.js";

export interface BatchOptions<Item> {
  /** Settles every item in the batch. It must not throw. */
  readonly flush: (batch: Item[]) => Promise<void>;
  /** An item's share of the largest batch, which keeps one flush from blocking the event loop for long. */
  readonly share: (item: Item) => number;
  /** True if waiting for one more turn of the event loop will bring more items. */
  readonly moreComing?: () => boolean;
}

/** Gathers what arrives in one turn of the event loop, or during a flush, into the next flush. Order is kept. */
export class BatchQueue<Item> {
  readonly #clock: Clock;
  readonly #options: BatchOptions<Item>;
  readonly #items: Item[] = [];
  readonly #onDrained: (() => void)[] = [];
  #state: "idle" | "scheduled" | "flushing" = "idle";

  constructor(clock: Clock, options: BatchOptions<Item>) {
    this.#clock = clock;
    this.#options = options;
  }

  get scheduled(): boolean {
    return this.#state === "scheduled";
  }

  add(item: Item): void {
    this.#items.push(item);
    if (this.#state === "idle") this.#schedule();
  }

  drained(): Promise<void> {
    return this.#state === "idle" ? Promise.resolve() : new Promise((resolve) => this.#onDrained.push(resolve));
  }

  #schedule(): void {
    this.#state = "scheduled";
    this.#clock.soon(this.#flushOrLinger);
  }

  readonly #flushOrLinger = (): void => {
    if (this.#options.moreComing?.()) this.#clock.soon(this.#flush);
    else this.#flush();
  };

  readonly #flush = (): void => {
    this.#state = "flushing";
    void this.#options.flush(this.#take()).then(this.#flushed);
  };

  readonly #flushed = (): void => {
    if (this.#items.length > 0) this.#schedule();
    else {
      this.#state = "idle";
      while (this.#onDrained.length > 0) this.#onDrained.pop()?.();
    }
  };

  #take(): Item[] {
    let count = 0;
    for (let filled = 0; count < this.#items.length && filled < 1; count++) {
      filled += this.#options.share(this.#items[count] as Item);
    }
    return this.#items.splice(0, count);
  }
}
