import type { Clock } from "../clock.js";
import { EarnestError } from "../errors.js";
import { isPromise } from "../maybe-async.js";
import { isRejection } from "../model/rejection.js";
import { isRetryAfter } from "../model/retry-after.js";

/** One run of users' code under a lease. Whatever the code does, the run ends, and within its time-out. */
export class Invocation {
  /** `interrupted`: the lease was lost or the engine stopped, which says nothing against the code. */
  state: "running" | "returned" | "rejected" | "threw" | "interrupted" = "running";
  /** What was returned or thrown, or the reason for the interruption. */
  value: unknown;
  /** Told if the code returns or rejects after the run has ended. */
  onLateAnswer: ((value: unknown) => void) | undefined;
  readonly #ref: string;
  readonly #timeoutMs: number;
  readonly #background: boolean;
  /** An `AbortSignal` is costly to make, and most effects never ask for one. */
  #controller: AbortController | undefined;
  #cancelTimer: (() => void) | undefined;
  #resolve: (() => void) | undefined;

  /** @param background Whether the process may exit while the code is pending. */
  constructor(ref: string, timeoutMs: number, background: boolean) {
    this.#ref = ref;
    this.#timeoutMs = timeoutMs;
    this.#background = background;
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    return this.#controller.signal;
  }

  /** Returns a promise, which never rejects, only if the code is still running. */
  start(code: () => unknown, timeouts: Timeouts): Promise<void> | undefined {
    try {
      const value = code();
      if (isPromise(value)) {
        Promise.resolve(value).then(this.#returned, this.#threw);
        timeouts.watch(this);
        return new Promise((resolve) => {
          this.#resolve = resolve;
        });
      }
      this.#returned(value);
    } catch (error) {
      this.#threw(error);
    }
    return undefined;
  }

  interrupt(reason: Error, state: "interrupted" | "threw" = "interrupted"): void {
    if (this.state !== "running") return;
    this.#end(state, reason);
    this.#controller ??= new AbortController();
    this.#controller.abort(reason);
  }

  startTimer(clock: Clock): void {
    if (this.state !== "running") return;
    const timeOut = (): void => {
      const message = `The attempt took longer than its timeoutMs of ${this.#timeoutMs}.`;
      this.interrupt(new EarnestError("effect-timeout", message, { ref: this.#ref }), "threw");
    };
    this.#cancelTimer = clock.after(this.#timeoutMs, timeOut, this.#background);
  }

  readonly #returned = (value: unknown): void => {
    if (isRetryAfter(value)) this.#end("threw", value);
    else if (this.state === "running") this.#end(isRejection(value) ? "rejected" : "returned", value);
    else this.onLateAnswer?.(value);
  };
  readonly #threw = (error: unknown): void => (isRejection(error) ? this.#returned(error) : this.#end("threw", error));

  #end(state: Invocation["state"], value: unknown): void {
    if (this.state !== "running") return;
    this.state = state;
    this.value = value;
    this.#cancelTimer?.();
    this.#resolve?.();
  }
}

/** Starts timers at the end of the turn, so that code that is done by then needs none. */
export class Timeouts {
  readonly #clock: Clock;
  readonly #watched: Invocation[] = [];

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  watch(invocation: Invocation): void {
    if (this.#watched.push(invocation) === 1) this.#clock.soon(this.#startTimers);
  }

  readonly #startTimers = (): void => {
    for (const invocation of this.#watched) invocation.startTimer(this.#clock);
    this.#watched.length = 0;
  };
}
