import { Semaphore } from "../../base/semaphore.js";
import type { Lifecycle } from "../runtime/lifecycle.js";
import type { Fate } from "./recoverer.js";

/** Where a piece of background work left a transaction. `undefined`: another process got there first, or it failed. */
export type Finding = { readonly ref: string; readonly fate: Fate } | undefined;

export type OnFound = (finding: Promise<Finding> | undefined) => void;

/** Runs background work, so many pieces at a time, and none twice at once. */
export class WorkPool {
  readonly #lifecycle: Pick<Lifecycle, "isOpen" | "recoveries">;
  readonly #room: Semaphore;
  readonly #running = new Map<string, Promise<Finding>>();

  constructor(lifecycle: Pick<Lifecycle, "isOpen" | "recoveries">, concurrency: number) {
    this.#lifecycle = lifecycle;
    this.#room = new Semaphore(concurrency);
  }

  running(name: string): Promise<Finding> | undefined {
    return this.#running.get(name);
  }

  /**
   * Resolves once the work has started, or turns out not to be needed. `running` then has it.
   *
   * @param work Must not reject.
   */
  async start(name: string, work: () => Promise<Finding>): Promise<void> {
    if (this.#running.has(name)) return;
    await this.#room.acquire();
    // Much can have happened during the wait.
    if (!this.#lifecycle.isOpen() || this.#running.has(name)) return this.#room.release();
    this.#lifecycle.recoveries.enter();
    const finding = work().finally(() => {
      this.#running.delete(name);
      this.#room.release();
      this.#lifecycle.recoveries.leave();
    });
    this.#running.set(name, finding);
  }
}
