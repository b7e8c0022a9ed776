import { abortOnInterrupt } from "../base/interrupt.js";

/** The first SIGINT or SIGTERM fires the signal, so that the command can stop tidily. A second ends the process. */
export function interruption(): AbortSignal {
  const controller = new AbortController();
  abortOnInterrupt(controller, { signals: ["SIGINT", "SIGTERM"], exitOnSecond: true });
  return controller.signal;
}

/** Stops waiting for something that has changed nothing and cannot be cancelled. */
export function unlessInterrupted<Result>(promise: Promise<Result>, signal: AbortSignal): Promise<Result> {
  return new Promise((resolve, reject) => {
    if (signal.aborted) reject(signal.reason);
    signal.addEventListener("abort", () => reject(signal.reason), { once: true });
    promise.then(resolve, reject);
  });
}
