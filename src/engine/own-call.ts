import type { Failure } from "../model/outcomes.js";

const ADVICE =
  "That transaction is running in this process. If its own prepare, update, effect or undo made this call, trying again cannot help, as each waits for the other: return the new state instead, or make the call afterwards.";

/**
 * Adds the one cause of `pending` that never passes. Knowing for sure who made the call would mean running every effect
 * in an `AsyncLocalStorage`, which up to Node 22 slows each promise of the whole process.
 */
export function mayBeOwnCall({ error }: Failure): Failure {
  return { ok: false, error: { ...error, message: `${error.message} ${ADVICE}` } };
}
