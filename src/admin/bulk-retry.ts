/** Retries many parked transactions at once: first a plan for a person to look at, and then a verdict on each. */

import { EarnestError } from "../base/errors.js";
import { duration } from "../base/format.js";
import { nextTurn } from "../base/slices.js";
import type { Verdicts } from "../engine/commit/verdicts.js";
import { detailsOf } from "../engine/queries/details.js";
import { queryOf } from "../engine/queries/transactions.js";
import type { TransactionDetails } from "../engine/queries/types.js";
import { WaitBudget, type WaitNeeds } from "../engine/runtime/wait-budget.js";
import type { Registry } from "../model/registry.js";
import { checkVerdict } from "../model/verdict.js";
import type { Status } from "../protocol/events.js";
import type { RetryPolicy } from "../protocol/retry.js";
import { judgeRetry, type Objection, type RetryJudgement } from "../protocol/safe-retry.js";
import type { Limits } from "../protocol/size.js";
import { Transaction } from "../protocol/transaction.js";
import type { StoreConnection, StoredTransaction } from "../store/contract.js";
import { type BatchReader, NONE } from "../store/reader.js";
import { briefTrouble } from "./transactions.js";

export interface RetryNeeds extends WaitNeeds {
  readonly connection: Pick<StoreConnection, "transactions">;
  readonly reader: Pick<BatchReader, "read" | "transaction">;
  readonly registry: Pick<Registry, "find">;
  readonly verdicts: Pick<Verdicts, "resolve">;
  readonly settings: Limits;
}

/** What a person knows, and the journal cannot. */
export interface Assurances {
  /** The providers of actions that allow only one attempt do have idempotency keys. */
  readonly includeSingleAttempt?: boolean | undefined;
}

export interface RetryFilter extends Assurances {
  /** These two are about the parked step, and not the others of its group. */
  readonly entity?: string | undefined;
  readonly action?: string | undefined;
  /** Text in its error, in any case. */
  readonly error?: string | undefined;
  /** Bounds on when it began. */
  readonly from?: number | undefined;
  readonly to?: number | undefined;
}

/** A transaction as a person was shown it. */
export interface Shown {
  readonly ref: string;
  /** The length of its timeline. */
  readonly seen: number;
}

export interface LeftOut {
  readonly ref: string;
  readonly why: Objection | "changed" | "damaged";
  readonly message: string;
}

export interface RetryPlan {
  /** Oldest first, as is `leftOut`. */
  readonly toRetry: readonly TransactionDetails[];
  readonly leftOut: readonly (LeftOut & { readonly details: TransactionDetails | undefined })[];
  /** Some of them were judged without their action's code. */
  readonly lacksCode: boolean;
}

export interface Retried {
  readonly ref: string;
  readonly status: Status;
}

export interface RetryOptions extends Assurances {
  readonly meta: unknown;
  /** Makes the first attempt here, if this engine has the code. Otherwise all are left to recovery. */
  readonly runsHere: boolean;
  /** Stops it from taking up more. Those under way are finished. */
  readonly signal?: AbortSignal | undefined;
  onResult(result: Retried | LeftOut): void;
}

export const WITHOUT_CODE =
  "Without the application's code, a key is taken to last 23 hours. The application also checks the action's own withinMs before each attempt, and parks the step again if that has passed.";

const MAY_BE_SINGLE_ATTEMPT =
  "It has had one attempt, and without the application's code it is not known whether its action allows a second.";

const READ_ROWS = 200;
/** Few, since the provider has only just come back. */
const AT_ONCE = 8;

const OBJECTIONS: Record<Objection, string> = {
  "key-expired": "The provider may have forgotten its key",
  succeeded: "Its effect succeeded, but the answer could not be stored",
  answered: "An attempt answered late, and that answer should be read first",
  notified: "An event has come for it, and should be read first",
  "on-request": "A person parked it",
  "single-attempt": "Its action allows only one attempt, so its provider may have no idempotency keys",
};

export function shownOf({ ref, timeline }: TransactionDetails): Shown {
  return { ref, seen: timeline.length };
}

export async function planRetry(needs: RetryNeeds, filter: RetryFilter): Promise<RetryPlan> {
  const { entity, action, from, to } = filter;
  const query = { ...queryOf({ entity, action, from, to, limit: READ_ROWS }), status: "parked" };
  const { now } = await needs.reader.read(NONE);
  const toRetry: TransactionDetails[] = [];
  const leftOut: RetryPlan["leftOut"][number][] = [];
  let lacksCode = false;
  for (let { after } = query; ; await nextTurn(needs.clock)) {
    const rows = await needs.connection.transactions({ ...query, after });
    for (const stored of rows) {
      const transaction = read(stored);
      if ("why" in transaction) {
        leftOut.push({ ...transaction, details: undefined });
        continue;
      }
      const details = detailsOf(stored);
      if (!matches(details, filter)) continue;
      const policy = policyOf(needs, transaction);
      const objection = objectionTo(stored.ref, judgeRetry(transaction, policy, now), now, filter);
      lacksCode ||= policy === undefined;
      if (objection) leftOut.push({ ...objection, details });
      else toRetry.push(details);
    }
    if (rows.length < READ_ROWS) return { toRetry, leftOut, lacksCode };
    after = rows.at(-1)?.ref;
  }
}

/** What a person should know before retrying this one alone. That they parked it, they know. */
export async function retryWarning(needs: RetryNeeds, ref: string): Promise<string | undefined> {
  const { now, stored } = await needs.reader.transaction(ref);
  if (stored?.status !== "parked") return undefined;
  const transaction = Transaction.parse(stored);
  const policy = policyOf(needs, transaction);
  const judgement = judgeRetry(transaction, policy, now);
  if (judgement.objection !== "on-request") return objectionTo(ref, judgement, now, {})?.message;
  if (judgement.isSingleAttempt) return `${OBJECTIONS["single-attempt"]}.`;
  // The person came before the engine, which would have recorded whether that attempt was the only one allowed.
  return policy === undefined && hasHadOneAttempt(transaction) ? MAY_BE_SINGLE_ATTEMPT : undefined;
}

function hasHadOneAttempt({ current, ending }: Transaction): boolean {
  return ending ? current?.undoAttempts === 1 : current?.attempts === 1 && current.wait === undefined;
}

/** Parking on request also succeeds if the attempts ran out first. Then it records nothing, and a retry of all takes it up. */
export async function hasParkedByItself(needs: RetryNeeds, ref: string): Promise<boolean> {
  const { stored } = await needs.reader.transaction(ref);
  if (stored?.status !== "parked") return false;
  return Transaction.parse(stored).events.findLast((event) => event.type === "parked")?.cause !== "request";
}

/** If one throws, no more are taken up, and it throws once those under way have ended. */
export async function retryAll(needs: RetryNeeds, shown: readonly Shown[], options: RetryOptions): Promise<void> {
  const rest = shown.values();
  let failure: { readonly error: unknown } | undefined;
  const work = async (): Promise<void> => {
    for (const item of rest) {
      if (failure || options.signal?.aborted) return;
      await needs.lifecycle
        .call(() => retryOne(needs, item, options))
        .then(options.onResult, (error: unknown) => {
          failure ??= { error };
        });
    }
  };
  await Promise.all(Array.from({ length: AT_ONCE }, work));
  if (failure) throw failure.error;
}

/**
 * It is judged again, since the person may have taken hours to answer. The attempt may come later still, in a process
 * with other code, so the verdict also tells that process when the key was first used.
 */
async function retryOne(needs: RetryNeeds, { ref, seen }: Shown, options: RetryOptions): Promise<Retried | LeftOut> {
  const changed: LeftOut = { ref, why: "changed", message: "It has moved on since it was shown." };
  const { now, stored } = await needs.reader.transaction(ref);
  if (stored?.status !== "parked") return changed;
  const transaction = read(stored);
  if ("why" in transaction) return transaction;
  if (detailsOf(stored).timeline.length !== seen) return changed;
  const judgement = judgeRetry(transaction, policyOf(needs, transaction), now);
  const objection = objectionTo(ref, judgement, now, options);
  if (objection) return objection;

  const verdict = checkVerdict({ as: "retry" }, needs.settings.maxValueBytes, { seen, meta: options.meta });
  const budget = options.runsHere ? new WaitBudget(needs, { waitMs: 0 }) : undefined;
  const outcome = await needs.verdicts.resolve(ref, { ...verdict, firstAt: judgement.firstAt }, budget);
  return outcome.ok ? { ref, status: outcome.status } : changed;
}

/** One damaged record must not keep the others parked. */
function read(stored: StoredTransaction): Transaction | LeftOut {
  try {
    return Transaction.parse(stored);
  } catch (error) {
    if (!(error instanceof EarnestError)) throw error;
    return { ref: stored.ref, why: "damaged", message: error.message };
  }
}

function matches(details: TransactionDetails, { entity, action, error = "" }: RetryFilter): boolean {
  const step = details.steps[details.current?.step ?? 0];
  const isStep = (entity ?? step?.entity) === step?.entity && (action ?? step?.action) === step?.action;
  return isStep && (briefTrouble(details) ?? "").toLowerCase().includes(error.toLowerCase());
}

function policyOf({ registry }: RetryNeeds, { current }: Transaction): RetryPolicy | undefined {
  return current && registry.find(current.record)?.behaviour.effect?.retry;
}

function objectionTo(
  ref: string,
  { objection, firstAt }: RetryJudgement,
  now: number,
  { includeSingleAttempt }: Assurances,
): LeftOut | undefined {
  if (objection === undefined || (objection === "single-attempt" && includeSingleAttempt)) return undefined;
  const age = objection === "key-expired" && firstAt !== undefined ? `, first used ${duration(now - firstAt)} ago` : "";
  return { ref, why: objection, message: `${OBJECTIONS[objection]}${age}.` };
}
