/** Lets so many holders in at once, first come, first served. */
export class Semaphore {
  readonly #waiting = new Set<() => void>();
  #free: number;

  constructor(permits: number) {
    this.#free = permits;
  }

  /** Takes a permit if one is free now. */
  tryAcquire(): boolean {
    if (this.#free <= 0) return false;
    this.#free--;
    return true;
  }

  /** @param onWait Called only if there is a wait, with a function that ends it with an error unless it is over. */
  acquire(onWait?: (giveUp: (error: unknown) => void) => void): Promise<void> {
    if (this.tryAcquire()) return Promise.resolve();
    return new Promise((resolve, reject) => {
      this.#waiting.add(resolve);
      onWait?.((error) => this.#waiting.delete(resolve) && reject(error));
    });
  }

  release(): void {
    const [next] = this.#waiting;
    if (next && this.#waiting.delete(next)) next();
    else this.#free++;
  }
}
