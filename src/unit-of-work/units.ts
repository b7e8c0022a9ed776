import { checkFunction, checkInteger, checkOptions, invalid, show } from "../base/checks.js";
import { EarnestError } from "../base/errors.js";
import { closedError } from "../engine/runtime/lifecycle.js";
import type { Settings } from "../engine/runtime/settings.js";
import type { Failure } from "../model/outcomes.js";
import * as refusals from "../model/refusals.js";
import { isRejection } from "../model/rejection.js";
import { backOffMs } from "../protocol/retry.js";
import { causedEffects, currentTransaction, runWithin } from "./current.js";
import type { Observer, OpenUnitOfWork, TransactionOptions, UnitOfWork, UnitOptions } from "./types.js";
import type { UnitNeeds } from "./unit.js";
import { Unit } from "./unit.js";

export type UnitsNeeds = UnitNeeds & { readonly settings: Pick<Settings, "random"> };

type Work = (unit: UnitOfWork) => unknown;
type Result = { readonly ok: true; readonly ref: string; readonly value: unknown } | Failure;

const OPTIONS = ["meta", "waitMs", "signal"];
const MOMENTS = ["begun", "beforeCompletion", "afterCompletion"] as const;
const BACK_OFF = { delayMs: 20, maxDelayMs: 1_000 };

/** An engine's two ways to begin a unit of work, and its observers. */
export class Units {
  readonly #needs: UnitsNeeds;
  readonly #observers = new Set<Observer>();

  constructor(needs: UnitsNeeds) {
    this.#needs = needs;
  }

  observe(observer: Observer): () => void {
    if (!MOMENTS.some((moment) => typeof observer?.[moment] === "function")) {
      throw invalid(`An observer needs one of the methods ${MOMENTS.join(", ")}, but this is ${show(observer)}.`);
    }
    this.#observers.add(observer);
    return () => void this.#observers.delete(observer);
  }

  begin(options?: UnitOptions): OpenUnitOfWork {
    const needs = this.#needs;
    if (!needs.lifecycle.isOpen()) throw closedError();
    checkOptions("begin", options, OPTIONS);
    const unit = new Unit(needs, this.#observers, options);
    const control = Unit.control(unit);
    let isTold = this.#observers.size === 0;
    const begun = control.begun().then(() => (isTold = true));
    const afterBegun = <Result>(end: () => Promise<Result>): Promise<Result> => (isTold ? end() : begun.then(end));
    return Object.assign(unit.view, {
      commit: () =>
        needs.lifecycle
          .call(() => afterBegun(() => control.commit(false)))
          .catch(async (error: unknown) => {
            // The engine turned the call away.
            if (control.isOpen()) await afterBegun(control.abort);
            throw error;
          }),
      abort: () => afterBegun(control.abort),
      [Symbol.asyncDispose]: () => afterBegun(async () => (control.isOpen() ? control.abort() : undefined)),
    });
  }

  async transaction(work: Work, options?: TransactionOptions): Promise<Result> {
    const needs = this.#needs;
    checkFunction("The work of a transaction", work);
    checkOptions("transaction", options, ["attempts", ...OPTIONS]);
    const attempts = checkInteger("attempts", options?.attempts ?? 3, 1);
    const outer = currentTransaction();
    if (outer instanceof Unit && Unit.control(outer).needs === needs && ["active", "doomed"].includes(outer.status)) {
      throw invalid(
        "Units of work do not nest. Use currentTransaction() to take part in the outer one, with a savepoint if need be.",
      );
    }

    for (let attempt = 1; ; attempt++) {
      const unit = new Unit(needs, this.#observers, options);
      const mayGoOn = async (): Promise<boolean> => {
        if (attempt >= attempts || !needs.lifecycle.isOpen() || causedEffects.has(unit.view)) return false;
        await needs.wakeups.sleep(backOffMs(BACK_OFF, attempt, needs.settings.random()), unit, options?.signal);
        // A branch of the work that was not awaited may have gone on meanwhile.
        if (causedEffects.has(unit.view)) return false;
        if (!needs.lifecycle.isOpen()) throw closedError();
        return true;
      };
      let result: Result;
      try {
        result = await runOnce(unit, work);
      } catch (error) {
        if (Unit.control(unit).mayRetry(error) && (await mayGoOn())) continue;
        throw error;
      }
      const hasLost = !result.ok && (result.error.kind === "conflict" || result.error.kind === "pending");
      if (!hasLost || !(await mayGoOn())) return result;
    }
  }
}

async function runOnce(unit: Unit, work: Work): Promise<Result> {
  const control = Unit.control(unit);
  await control.begun();
  let value: unknown;
  try {
    value = await runWithin(unit.view, () => work(unit.view));
  } catch (thrown) {
    value = thrown;
    if (!isRejection(thrown)) {
      await control.abort();
      // From `unwrap`, on a step that may have been refused only because what it read was stale.
      const stale = thrown instanceof EarnestError && thrown.code === "refused" && (await control.findStale());
      if (stale) return stale;
      throw thrown;
    }
  }
  if (isRejection(value)) {
    await control.abort();
    return (await control.findStale()) ?? refusals.workRejected(value.reason);
  }
  const outcome = await control.commit(true);
  return outcome.ok ? { ...outcome, value } : outcome;
}
