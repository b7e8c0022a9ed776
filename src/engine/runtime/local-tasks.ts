import type { Clock } from "../../base/clock.js";
import { forEachInSlices } from "../../base/slices.js";

/** Returns true once it is done with. */
type Task = () => Promise<boolean>;

/** Work that only this process can finish. Each pass of recovery gives every task another try. */
export class LocalTasks {
  readonly #tasks = new Map<Task, Promise<void> | undefined>();
  readonly #clock: Clock;
  readonly #report: (error: unknown) => void;

  constructor(clock: Clock, report: (error: unknown) => void) {
    this.#clock = clock;
    this.#report = report;
  }

  get size(): number {
    return this.#tasks.size;
  }

  add(task: Task): void {
    this.#tasks.set(task, undefined);
  }

  /** Never rejects. A task that is still running from an earlier pass is not started twice. */
  async run(): Promise<void> {
    await forEachInSlices(this.#clock, [...this.#tasks.keys()], (task) => {
      if (this.#tasks.has(task) && this.#tasks.get(task) === undefined) this.#tasks.set(task, this.#try(task));
    });
    await Promise.all(this.#tasks.values());
  }

  async #try(task: Task): Promise<void> {
    const isDone = await task().catch(this.#report);
    if (isDone) this.#tasks.delete(task);
    else this.#tasks.set(task, undefined);
  }
}
