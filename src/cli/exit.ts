import { EarnestError } from "../base/errors.js";
import { Interrupted } from "../base/interrupt.js";
import type { Failure } from "../model/outcomes.js";

/** Monitors depend on these, so a code never changes its meaning. */
export const EXIT = {
  ok: 0,
  failed: 1,
  usage: 2,
  attention: 3,
  notFound: 4,
  tooLate: 5,
  unconfirmed: 6,
  damaged: 7,
} as const;

/** Ends a command with a message and an exit code. */
export class CommandError extends Error {
  readonly exitCode: number;

  constructor(exitCode: number, message: string) {
    super(message);
    this.exitCode = exitCode;
  }
}

export function usage(message: string): CommandError {
  return new CommandError(EXIT.usage, message);
}

export function refused({ error }: Failure): CommandError {
  return new CommandError(error.kind === "not-found" ? EXIT.notFound : EXIT.tooLate, error.message);
}

export function exitCodeOf(error: unknown): number {
  if (error instanceof CommandError || error instanceof Interrupted) return error.exitCode;
  if (!(error instanceof EarnestError)) return EXIT.failed;
  if (error.code === "store-corrupt") return EXIT.damaged;
  if (error.code === "pruned") return EXIT.notFound;
  return error.code.startsWith("invalid-") || error.code === "limit-exceeded" ? EXIT.usage : EXIT.failed;
}
