import type { Clock } from "../../base/clock.js";
import { EarnestError } from "../../base/errors.js";
import type { MaybePromise } from "../../base/promises.js";
import { isPromise } from "../../base/promises.js";
import type { Rejection } from "../../model/rejection.js";
import { isRejection } from "../../model/rejection.js";
import { isRetryAfter } from "../../model/retry-after.js";
import type { Timed, Timeouts } from "./timeouts.js";

/** How a run of users' code ended. `interrupted`: the lease was lost or the engine stopped, through no fault of its own. */
export type InvocationResult<Value = unknown> =
  | { readonly kind: "returned"; readonly value: Value }
  | { readonly kind: "rejected"; readonly value: Rejection }
  | { readonly kind: "threw" | "interrupted"; readonly value: unknown };

/** One run of users' code. Whatever the code does, the run ends, and within its time-out. */
export class Invocation<Value = unknown> implements Timed {
  /** Told if the code returns or rejects after the run has ended. */
  onLateAnswer: ((value: unknown) => void) | undefined;
  readonly #ref: string;
  readonly #timeoutMs: number;
  readonly #background: boolean;
  #result: InvocationResult<Value> | undefined;
  /** An `AbortSignal` is costly to make, and most effects never ask for one. */
  #controller: AbortController | undefined;
  #cancelTimer: (() => void) | undefined;
  #resolve: ((result: InvocationResult<Value>) => void) | undefined;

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

  get isOver(): boolean {
    return this.#result !== undefined;
  }

  /** Runs the code, unless it has been interrupted already. A promise, which never rejects, means that it is still running. */
  start(code: () => MaybePromise<Value | Rejection>, timeouts: Timeouts): MaybePromise<InvocationResult<Value>> {
    if (this.#result) return this.#result;
    try {
      const value = code();
      if (isPromise<Value | Rejection>(value)) {
        Promise.resolve(value).then(this.#returned, this.#threw);
        timeouts.watch(this);
      } else this.#returned(value);
    } catch (error) {
      this.#threw(error);
    }
    return (
      this.#result ??
      new Promise((resolve) => {
        this.#resolve = resolve;
      })
    );
  }

  /** Like `start`, but answers with what the code returned, and throws if it did not. */
  async run(code: () => MaybePromise<Value>, timeouts: Timeouts): Promise<Value> {
    const result = await this.start(code, timeouts);
    if (result.kind === "returned") return result.value;
    throw result.value;
  }

  interrupt(reason: Error, kind: "interrupted" | "threw" = "interrupted"): void {
    if (this.isOver) return;
    this.#end({ kind, value: reason });
    this.#controller ??= new AbortController();
    this.#controller.abort(reason);
  }

  startTimer(clock: Clock): void {
    if (this.isOver) return;
    const timeOut = (): void => {
      const message = `The attempt took longer than its timeoutMs of ${this.#timeoutMs}.`;
      this.interrupt(new EarnestError("effect-timeout", message, { ref: this.#ref }), "threw");
    };
    this.#cancelTimer = clock.after(this.#timeoutMs, timeOut, this.#background);
  }

  readonly #returned = (value: Value | Rejection): void => {
    if (isRetryAfter(value)) this.#end({ kind: "threw", value });
    else if (this.isOver) this.onLateAnswer?.(value);
    else this.#end(isRejection(value) ? { kind: "rejected", value } : { kind: "returned", value });
  };

  readonly #threw = (value: unknown): void =>
    isRejection(value) ? this.#returned(value) : this.#end({ kind: "threw", value });

  #end(result: InvocationResult<Value>): void {
    if (this.isOver) return;
    this.#result = result;
    this.#cancelTimer?.();
    this.#resolve?.(result);
  }
}
