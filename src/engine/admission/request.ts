/** Checks a write and takes a copy of everything in it, before anything is read or held. */

import { checkDuration, checkName, invalid } from "../../base/checks.js";
import { type Encoded, encodeOptional } from "../../base/values/encode.js";
import { checkLaters } from "../../model/later-checks.js";
import { StepRequest } from "../../model/operation.js";
import type { HoldOptions } from "../../model/options.js";
import type { Registry } from "../../model/registry.js";
import type { PlannedSteps, Target } from "../../model/steps.js";
import { fingerprintOf, planSteps } from "../../model/steps.js";
import { isQuantityKind } from "../../protocol/events.js";
import type { ScheduledFollowUp } from "../../protocol/follow-ups.js";
import type { Limits } from "../../protocol/size.js";
import type { StoreConnection } from "../../store/contract.js";
import { noCountersError } from "../../store/counter-rules.js";
import type { EntryWrite } from "../../store/entries.js";
import type { Entries } from "../../store/entry-client.js";
import { noEntriesError } from "../../store/entry-client.js";
import type { TransactionWriter } from "../commit/transaction-writer.js";
import type { WaitNeeds } from "../runtime/wait-budget.js";
import { WaitBudget } from "../runtime/wait-budget.js";

export interface Request extends PlannedSteps {
  readonly group: boolean;
  readonly key: string | null;
  readonly fingerprint: string | undefined;
  readonly meta: Encoded | undefined;
  readonly ttlMs: number;
  readonly budget: WaitBudget;
  readonly unit?: UnitPlan;
  /** For a follow-up: who asked for it, and the changes to its entry that go with the first write. */
  readonly followUp?: {
    readonly origin: string;
    readonly trace: string | undefined;
    readonly isUnchecked: boolean;
    readonly entries: readonly EntryWrite[];
    /** Whether the try just before this one lost a race. Each try is a request of its own. */
    readonly hasLost: boolean;
  };
}

/** What a unit of work adds to its group. Its steps were checked as they were staged, and may pin an absence. */
export interface UnitPlan {
  readonly ref: string;
  readonly resources: readonly string[] | undefined;
  /** Whether to wait for a holder despite the pins, since one that only checks an entity leaves its revision. */
  readonly waitsForHolders: boolean;
  /** Runs before the decision. False if one of its saves was refused. */
  beforeDecision(writer: TransactionWriter): Promise<boolean>;
}

export interface RequestNeeds extends WaitNeeds {
  readonly registry: Pick<Registry, "require">;
  readonly entries: Pick<Entries, "areSupported">;
  readonly connection: Pick<StoreConnection, "hasCounters">;
  readonly settings: Limits;
}

/** All that must be read for the request, in the order of their indexes. */
export function rowsOf({ targets, quantities }: Request): readonly Target[] {
  return quantities.length === 0 ? targets : [...targets, ...quantities];
}

/** The request's entity, if nothing else must be read for it. */
export function soleTarget({ targets, quantities }: Request): Target | undefined {
  return targets.length === 1 && quantities.length === 0 ? targets[0] : undefined;
}

function usesQuantity({ operation, later }: StepRequest): boolean {
  return later ? later.steps.some(usesQuantity) : isQuantityKind(operation.kind);
}

export function hasEffect({ targets }: Request): boolean {
  return targets.some((target) => target.hasEffect);
}

function withNewestCode(needs: RequestNeeds, step: StepRequest): StepRequest {
  // A follow-up's actions need be known only where it starts.
  if (step.operation.kind === "later") {
    if (!needs.entries.areSupported) throw noEntriesError();
    return step;
  }
  const operation = needs.registry.require(step.operation);
  return operation === step.operation ? step : new StepRequest(operation, step.id, step.args, step.revision);
}

export function buildRequest(
  needs: RequestNeeds,
  given: readonly StepRequest[],
  group: boolean,
  options?: HoldOptions,
): Request {
  const { maxValueBytes } = needs.settings;
  const requested = given.map((step) => withNewestCode(needs, step));
  if (requested.some(usesQuantity) && !(needs.connection.hasCounters && needs.entries.areSupported)) {
    throw noCountersError();
  }
  const { steps, targets, quantities } = planSteps(needs.settings, requested);
  const key = options?.key === undefined ? null : checkName("A key", options.key);
  checkLaters(steps, key);
  return {
    steps,
    targets,
    quantities,
    group,
    key,
    fingerprint: key === null ? undefined : fingerprintOf(steps, group, maxValueBytes),
    meta: encodeOptional(options?.meta, "meta", maxValueBytes),
    ttlMs: checkDuration("ttlMs", options?.ttlMs, 15 * 60_000),
    budget: new WaitBudget(needs, options),
  };
}

/** A follow-up waits this long for its turn among this process's calls, and not at all for a holder. */
const FOLLOW_UP_WAIT_MS = 250;

/** For a follow-up that has no obstacle in this engine. */
export function followUpRequest(
  needs: WaitNeeds & { readonly registry: Pick<Registry, "operationOf">; readonly settings: Limits },
  { steps: stored, group, key, fingerprint, origin, trace, problem, isUnchecked }: ScheduledFollowUp,
  entries: readonly EntryWrite[],
  hasLost: boolean,
): Request {
  if (problem !== undefined) throw invalid(problem);
  const requested = stored.map((step) => {
    return new StepRequest(needs.registry.operationOf(step), step.id || step.action, undefined, step.revision);
  });
  const { steps, targets, quantities } = planSteps(needs.settings, requested);
  for (const [i, step] of steps.entries()) step.args = JSON.stringify(stored[i]?.args);
  const budget = new WaitBudget(needs, { waitMs: FOLLOW_UP_WAIT_MS });
  return {
    steps,
    targets,
    quantities,
    group: group === true,
    key,
    fingerprint,
    meta: undefined,
    ttlMs: Infinity,
    budget,
    followUp: { origin, trace, isUnchecked: isUnchecked === true, entries, hasLost },
  };
}
