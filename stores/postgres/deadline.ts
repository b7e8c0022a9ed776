/** A request gets one more second for each megabyte, or a large transaction would time out on every try. */
const BYTES_PER_MS = 1_000;

/** The time by which a call must end, whatever it is waiting for. */
export class Deadline {
  passed = false;
  /** Set by each stage of the call in turn. */
  onPassed: ((error: Error) => void) | undefined;
  /** Set once the request is sent: how many bytes have gone either way. */
  bytesMoved: () => number = () => 0;
  readonly #timeoutMs: number;
  #extraMs = 0;
  #timer: NodeJS.Timeout | undefined;
  #lastLook: NodeJS.Immediate | undefined;

  constructor(timeoutMs: number) {
    this.#timeoutMs = timeoutMs;
    this.#wait(timeoutMs);
  }

  cancel(): void {
    clearTimeout(this.#timer);
    clearImmediate(this.#lastLook);
  }

  #wait(ms: number): void {
    this.#timer = setTimeout(() => {
      // If it was this process that stalled, the answer is waiting in the socket.
      this.#lastLook = setImmediate(() => this.#extendOrPass());
    }, ms);
  }

  #extendOrPass(): void {
    const moreMs = Math.floor(this.bytesMoved() / BYTES_PER_MS) - this.#extraMs;
    if (moreMs > 0) {
      this.#extraMs += moreMs;
      this.#wait(moreMs);
      return;
    }
    this.passed = true;
    this.onPassed?.(new Error(`no answer within ${this.#timeoutMs + this.#extraMs} ms`));
  }
}
