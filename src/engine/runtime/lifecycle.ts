import { EarnestError } from "../../base/errors.js";
import { Activity } from "./activity.js";

/** Whether the engine is open, and what closing it must wait for. */
export class Lifecycle {
  /** Calls that have not answered yet. */
  readonly calls = new Activity();
  /** Passes of recovery, and the transactions that they have started on. */
  readonly recoveries = new Activity();
  /** Transactions being run. Unlike calls, all of these end soon after an interruption. */
  readonly runs = new Activity();
  /** Run once the engine has stopped. None may throw. */
  readonly cleanUps = new Set<() => unknown>();
  readonly #maxCalls: number;
  #phase: "open" | "closing" | "stopped" = "open";

  constructor(maxCalls: number) {
    this.#maxCalls = maxCalls;
  }

  // These two are methods, so that the compiler does not take an answer to hold across an `await`.
  isOpen(): boolean {
    return this.#phase === "open";
  }

  hasStopped(): boolean {
    return this.#phase === "stopped";
  }

  /** New calls are refused, and work under way may finish. */
  beginClosing(): void {
    this.#phase = "closing";
  }

  /** No more of the users' code may start. */
  stop(): void {
    this.#phase = "stopped";
  }

  /** Runs one call of the public API. */
  async call<Result>(work: () => Promise<Result>, isRead = false): Promise<Result> {
    // The effects that a closing engine waits for may need to read.
    const isNeeded = isRead && this.#phase === "closing" && this.runs.count > 0;
    if (this.#phase !== "open" && !isNeeded) throw closedError();
    if (this.calls.count >= this.#maxCalls) {
      const message = `The limit of ${this.#maxCalls} waiting calls is reached. Await some before making more, or raise limits.waitingCalls.`;
      throw new EarnestError("limit-exceeded", message);
    }
    this.calls.enter();
    try {
      return await work();
    } finally {
      this.calls.leave();
    }
  }
}

export function closedError(): EarnestError {
  return new EarnestError("closed", "The engine has been closed. Create another with createEngine.");
}

export function cutShortError(): EarnestError {
  return new EarnestError("closed", "It was cut short, because its process was shutting down.");
}
