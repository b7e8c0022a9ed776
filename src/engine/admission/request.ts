/** Checks a write and takes a copy of everything in it, before anything is read or held. */

import { checkDuration, checkName, invalid, show } from "../../base/checks.js";
import { EarnestError } from "../../base/errors.js";
import { defined } from "../../base/invariant.js";
import { decode } from "../../base/values/decode.js";
import { type Encoded, encodeOptional } from "../../base/values/encode.js";
import { fingerprint } from "../../base/values/fingerprint.js";
import { identify, takeInput, type Unconverted } from "../../base/values/input.js";
import type { Evaluation } from "../../model/evaluate.js";
import { type Operation, StepRequest } from "../../model/operation.js";
import type { HoldOptions } from "../../model/options.js";
import type { Registry } from "../../model/registry.js";
import { validate } from "../../model/schema.js";
import { writeState } from "../../model/states.js";
import type { StepKind } from "../../protocol/events.js";
import { bytesOf, checkSize } from "../../protocol/size.js";
import { entityName } from "../../protocol/transaction.js";
import type { EntityKey } from "../../store/contract.js";
import type { TransactionWriter } from "../commit/transaction-writer.js";
import type { Limits } from "../runtime/settings.js";
import type { WaitNeeds } from "../runtime/wait-budget.js";
import { WaitBudget } from "../runtime/wait-budget.js";

export const MAX_STEPS = 1_000;

/** One of the distinct entities of a request. */
export interface Target extends EntityKey {
  readonly index: number;
  readonly name: string;
  /** The revision that it must have. */
  pin: number | undefined;
  readonly firstKind: StepKind;
  hasEffect: boolean;
}

export interface RequestStep {
  readonly operation: Operation;
  readonly target: Target;
  readonly kind: StepKind;
  readonly version: number;
  /** Whether it follows an effect on its entity, and so cannot be prepared yet. */
  readonly waits: boolean;
  args: Encoded | undefined;
  /** Arguments that cannot be stored until their schema has converted them. `args` is `undefined` till then. */
  readonly unconverted?: Unconverted | undefined;
  /** A unit of work has prepared it already, against the revision that it is pinned to. */
  readonly evaluation?: Evaluation;
}

export interface Request {
  readonly steps: readonly RequestStep[];
  readonly targets: readonly Target[];
  readonly group: boolean;
  readonly key: string | null;
  readonly fingerprint: string | undefined;
  readonly meta: Encoded | undefined;
  readonly ttlMs: number;
  readonly budget: WaitBudget;
  readonly unit?: UnitPlan;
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
  readonly settings: Limits;
}

export function hasEffect({ targets }: Request): boolean {
  return targets.some((target) => target.hasEffect);
}

export function checkSteps(steps: unknown): readonly StepRequest[] {
  if (!Array.isArray(steps) || steps.length === 0)
    throw invalid(`A group needs an array of steps, but got ${show(steps)}.`);
  if (steps.length > MAX_STEPS) {
    throw new EarnestError(
      "limit-exceeded",
      `A group of ${steps.length} steps is over the limit of ${MAX_STEPS}. Split it.`,
    );
  }
  const at = steps.findIndex((step) => !(step instanceof StepRequest));
  if (at < 0) return steps;
  throw invalid(`Step ${at} must come from action.on, Entity.create, remove or check, but is ${show(steps[at])}.`);
}

export function buildRequest(
  needs: RequestNeeds,
  requested: readonly StepRequest[],
  group: boolean,
  options?: HoldOptions,
): Request {
  const { maxValueBytes, maxTransactionBytes } = needs.settings;
  let bytes = 0;
  const targets: Target[] = [];
  const byName = requested.length > 1 ? new Map<string, Target>() : undefined;
  const steps = requested.map(({ operation, id, args, revision }): RequestStep => {
    needs.registry.require(operation);
    const { kind, entity } = operation;
    const name = entityName({ entity: entity.name, id });
    let target = byName?.get(name);
    if (target === undefined) {
      target = {
        entity: entity.name,
        id,
        index: targets.length,
        name,
        pin: revision,
        firstKind: kind,
        hasEffect: false,
      };
      byName?.set(name, target);
      targets.push(target);
    } else pin(target, revision);
    const waits = target.hasEffect;
    target.hasEffect ||= kind === "action";
    const hasSchema = (kind === "create" ? entity.schema : operation.behaviour.args) !== undefined;
    const input = takeInput(args, kind === "create" ? "state" : "args", maxValueBytes, hasSchema);
    const [encoded, unconverted] = typeof input === "object" ? [undefined, input] : [input, undefined];
    bytes = checkSize(bytes + bytesOf(encoded), maxTransactionBytes);
    return { operation, target, kind, version: entity.version, waits, args: encoded, unconverted };
  });
  if (steps.length > 1) checkUndos(steps);

  const key = options?.key === undefined ? null : checkName("A key", options.key);
  return {
    steps,
    targets,
    group,
    key,
    fingerprint: key === null ? undefined : fingerprintOf(steps, group, maxValueBytes),
    meta: encodeOptional(options?.meta, "meta", maxValueBytes),
    ttlMs: checkDuration("ttlMs", options?.ttlMs, 15 * 60_000),
    budget: new WaitBudget(needs, options),
  };
}

function pin(target: Target, revision: number | undefined): void {
  if (revision !== undefined && (target.pin ?? revision) !== revision) {
    const both = `${target.entity} ${show(target.id)} is pinned to both revision ${target.pin} and ${revision}`;
    throw invalid(`${both}. Every step's revision is the one from before the group.`);
  }
  target.pin ??= revision;
}

/** A step can still fail after effects have run only if it is an effect itself, or has code that had to wait. */
function checkUndos(steps: readonly RequestStep[]): void {
  const lastRisk = steps.findLastIndex(({ kind, waits }) => kind === "action" || (waits && kind === "update"));
  const at = steps.findIndex(({ kind, operation }) => kind === "action" && !operation.behaviour.effect?.undo);
  if (at < 0 || at >= lastRisk) return;
  const [effect, risk] = [at, lastRisk].map((i) => `step ${i} (${steps[i]?.operation})`);
  const mend = "Give it an undo (an empty one if there is nothing to take back), or move it to the end.";
  throw new EarnestError(
    "undo-missing",
    `The effect of ${effect} has no undo, but ${risk} could fail after it. ${mend}`,
  );
}

/** Taken before schemas have their say, since a default may differ from call to call. */
function fingerprintOf(steps: readonly RequestStep[], group: boolean, maxBytes: number): string {
  const parts = steps.map(({ operation, kind, target, args: encoded, unconverted }) => {
    const args = unconverted ? identify(unconverted, maxBytes) : encoded;
    return `[${operation.label},"${kind}",${JSON.stringify(target.id)}${args === undefined ? "" : `,${args}`}]`;
  });
  return fingerprint(`[${group},${parts.join()}]`);
}

export function needsValidation({ kind, operation, args }: RequestStep): boolean {
  if (kind === "create") return operation.entity.schema !== undefined || args === undefined;
  return operation.behaviour.args !== undefined;
}

/** Replaces each step's arguments with its schema's output. */
export async function validateArgs(
  { maxValueBytes, maxTransactionBytes }: Limits,
  steps: readonly RequestStep[],
): Promise<undefined> {
  let bytes = 0;
  for (const step of steps) {
    if (needsValidation(step)) {
      const { entity, behaviour } = step.operation;
      const input = step.unconverted ? step.unconverted.value : decode(step.args);
      if (behaviour.args) {
        const args = await validate(behaviour.args, input, "invalid-argument", `The argument of ${step.operation}`);
        step.args = encodeOptional(args, "args", maxValueBytes);
      } else step.args = defined((await writeState(entity, input, maxValueBytes)).state, "a created state");
    }
    bytes = checkSize(bytes + bytesOf(step.args), maxTransactionBytes);
  }
}
