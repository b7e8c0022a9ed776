/** What an effect or undo answered after its attempt had ended. It decides nothing, but whoever resolves the step needs it. */

import { describe, EarnestError } from "../errors.js";
import { isRejection } from "../model/rejection.js";
import { Transaction } from "../protocol/transaction.js";
import { NONE } from "../store/reader.js";
import { salvage } from "../values/results.js";
import type { Core } from "./core.js";
import { Lease } from "./lease.js";

export interface LateAnswer {
  readonly ref: string;
  readonly step: number;
  readonly isUndo: boolean;
  /** What was returned, or a rejection. */
  readonly value: unknown;
}

/**
 * Journals the answer if its step is parked. While others are still trying the step, a write would fence them out, so
 * it looks again from time to time until the step has parked or ended. Resolves after the first look, and never rejects.
 */
export async function keepLateAnswer(core: Core, answer: LateAnswer): Promise<void> {
  if (core.hasStopped()) return;
  core.drives.enter();
  // The engine reports an outage already, by way of recovery.
  const isOver = await tryToKeep(core, answer).catch(() => false);
  core.drives.leave();
  if (!isOver) core.clock.after(core.settings.leaseMs / 4, () => void keepLateAnswer(core, answer), true);
}

async function tryToKeep(core: Core, { ref, step, isUndo, value }: LateAnswer): Promise<boolean> {
  const [stored] = (await core.reader.read(NONE, [ref])).refs;
  if (stored === undefined) return true;
  const transaction = Transaction.parse(stored);
  const progress = transaction.steps[step]?.progress;
  if (!isUndo && progress === "rejected" && !isRejection(value)) {
    const message = `The effect of step ${step} of transaction ${ref} answered that it had succeeded, after the step had been ended as failed. Check with the provider.`;
    core.report(new EarnestError("effect-failed", message, { ref }));
  }
  // A step that is being undone without a result still has a use for its effect's.
  const isOpen = isUndo ? transaction.current?.index === step : progress === "started";
  if (transaction.settled || !isOpen) return true;
  if (transaction.status !== "parked" || transaction.current?.index !== step) return false;

  const lease = await Lease.forStored(core, stored);
  if (lease === undefined) return false;
  const { maxValueBytes } = core.settings;
  const what = isRejection(value) ? `a rejection (${describe(value.reason)})` : "success";
  const { result, state } = Object(isUndo || isRejection(value) ? undefined : value) as Record<string, unknown>;
  lease.record({
    type: "answered",
    at: core.now(),
    step,
    error: `The ${isUndo ? "undo" : "effect"} answered with ${what} after its attempt had ended.`,
    result: salvage(result, maxValueBytes),
    state: salvage(state, maxValueBytes),
  });
  return lease.release(null);
}
