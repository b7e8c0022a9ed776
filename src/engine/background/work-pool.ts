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
  /** Follow-ups queue here first, so that a flood of them keeps no deadline or take-over waiting for long. */
  readonly #lowPriorityRoom: Semaphore;
  readonly #starting = new Map<string, Promise<void>>();
  readonly #running = new Map<string, Promise<Finding>>();

  constructor(lifecycle: Pick<Lifecycle, "isOpen" | "recoveries">, concurrency: number) {
    this.#lifecycle = lifecycle;
    this.#room = new Semaphore(concurrency);
    this.#lowPriorityRoom = new Semaphore(concurrency);
  }

  running(name: string): Promise<Finding> | undefined {
    return this.#running.get(name);
  }

  /**
   * Resolves once the work has started, or turns out not to be needed. `running` then has it.
   *
   * @param work Must not reject.
   */
  start(name: string, work: () => Promise<Finding>, priority: "high" | "low"): Promise<void> {
    if (this.#running.has(name)) return Promise.resolve();
    // Two scans that meet the same work share it, so that both can tell how it ended.
    const starting = this.#starting.get(name) ?? this.#start(name, work, priority === "low");
    this.#starting.set(name, starting);
    return starting;
  }

  async #start(name: string, work: () => Promise<Finding>, isLow: boolean): Promise<void> {
    if (isLow) await this.#lowPriorityRoom.acquire();
    await this.#room.acquire();
    const release = (): void => {
      this.#room.release();
      if (isLow) this.#lowPriorityRoom.release();
    };
    this.#starting.delete(name);
    if (!this.#lifecycle.isOpen()) return release();
    this.#lifecycle.recoveries.enter();
    const finding = work().finally(() => {
      this.#running.delete(name);
      release();
      this.#lifecycle.recoveries.leave();
    });
    this.#running.set(name, finding);
  }
}
