/** Turns Ctrl-C and its kin into an abort, so that a program can stop tidily. */

import { constants } from "node:os";

/** The reason of the abort. */
export class Interrupted extends Error {
  /** What a shell would report, had the signal ended the process. */
  readonly exitCode: number;

  constructor(signal: NodeJS.Signals) {
    super("Interrupted.");
    this.exitCode = 128 + constants.signals[signal];
  }
}

export interface InterruptOptions {
  readonly signals: readonly NodeJS.Signals[];
  /** Whether a second signal ends the process at once. */
  readonly exitOnSecond: boolean;
}

/** Returns a function that stops listening. */
export function abortOnInterrupt(controller: AbortController, { signals, exitOnSecond }: InterruptOptions): () => void {
  const onSignal = (signal: NodeJS.Signals): void => {
    const reason = new Interrupted(signal);
    if (exitOnSecond && controller.signal.aborted) process.exit(reason.exitCode);
    controller.abort(reason);
  };
  for (const signal of signals) process.on(signal, onSignal);
  return () => {
    for (const signal of signals) process.off(signal, onSignal);
  };
}
