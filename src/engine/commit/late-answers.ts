import type { Clock } from "../../base/clock.js";
import { describe, EarnestError } from "../../base/errors.js";
import { salvage } from "../../base/values/results.js";
import { isRejection } from "../../model/rejection.js";
import { isWait } from "../../model/wait.js";
import { afterLateAnswer } from "../../protocol/attempts.js";
import { Transaction } from "../../protocol/transaction.js";
import type { StoredTransaction } from "../../store/contract.js";
import type { BatchReader } from "../../store/reader.js";
import type { EngineEvents } from "../runtime/events.js";
import type { Lifecycle } from "../runtime/lifecycle.js";
import type { Settings } from "../runtime/settings.js";
import type { Writers } from "./writers.js";

export interface LateAnswersNeeds {
  readonly clock: Clock;
  readonly lifecycle: Lifecycle;
  readonly events: EngineEvents;
  readonly reader: Pick<BatchReader, "transaction">;
  readonly writers: Writers;
  readonly settings: Pick<Settings, "leaseMs" | "maxValueBytes">;
  now(): number;
}

export interface LateAnswer {
  readonly ref: string;
  readonly step: number;
  readonly isUndo: boolean;
  /** What was returned, or a rejection. */
  readonly value: unknown;
}

/** What an effect or undo answered after its attempt had ended. It decides nothing, but whoever resolves the step needs it. */
export class LateAnswers {
  readonly #needs: LateAnswersNeeds;

  constructor(needs: LateAnswersNeeds) {
    this.#needs = needs;
  }

  /** Looks from time to time, until the step has parked or ended. Resolves after the first look, and never rejects. */
  async keep(answer: LateAnswer): Promise<void> {
    const { clock, lifecycle, settings } = this.#needs;
    if (lifecycle.hasStopped()) return;
    lifecycle.runs.enter();
    // Recovery reports an outage already.
    const isOver = await this.#look(answer).catch(() => false);
    lifecycle.runs.leave();
    if (!isOver) clock.after(settings.leaseMs / 4, () => void this.keep(answer), true);
  }

  async #look(answer: LateAnswer): Promise<boolean> {
    const { ref, step, isUndo, value } = answer;
    const { stored } = await this.#needs.reader.transaction(ref);
    if (stored === undefined) return true;
    const kind = isRejection(value) ? "rejection" : isWait(value) ? "wait" : "success";
    const decision = afterLateAnswer(Transaction.parse(stored), { step, isUndo, kind });
    if (decision === "record") return this.#record(stored, answer);
    if (decision === "warn") {
      const message = `The effect of step ${step} of transaction ${ref} answered that it had succeeded, but the step has been ended as failed, or undone, without that answer. Check with the provider.`;
      this.#needs.events.emit("error", new EarnestError("effect-failed", message, { ref }));
    }
    return decision !== "wait";
  }

  async #record(stored: StoredTransaction, { step, isUndo, value }: LateAnswer): Promise<boolean> {
    const { writers, settings, now } = this.#needs;
    const writer = await writers.load(stored);
    if (writer === undefined) return false;
    const what = isRejection(value) ? `a rejection (${describe(value.reason)})` : isWait(value) ? "wait" : "success";
    const { result, state }: Record<string, unknown> = Object(
      isUndo || isRejection(value) ? undefined : isWait(value) ? { result: value.info } : value,
    );
    writer.builder.record({
      type: "answered",
      at: now(),
      step,
      error: `The ${isUndo ? "undo" : "effect"} answered with ${what} after its attempt had ended.`,
      result: salvage(result, settings.maxValueBytes),
      state: salvage(state, settings.maxValueBytes),
    });
    return writer.release(null);
  }
}
