/** From a request and the entities as they were read, to a transaction that is ready to be stored. */

import type { MaybeAsync } from "../maybe-async.js";
import type { Failure } from "../model/outcomes.js";
import { isRejection } from "../model/rejection.js";
import type { Contents, StepRecord } from "../protocol/events.js";
import { type StepState, Transaction } from "../protocol/transaction.js";
import type { StoredEntity } from "../store/contract.js";
import type { Core } from "./core.js";
import { type Evaluation, evaluate } from "./evaluate.js";
import { Lease, toBase } from "./lease.js";
import * as refusals from "./refusals.js";
import type { Request, RequestStep } from "./request.js";
import { bytesOf, checkSize } from "./size.js";

export const NEVER_WRITTEN: StoredEntity = { revision: -1, tag: 0, holder: null, state: null, version: 0 };

/** The refusals that stand whoever holds the entities, and so are given without waiting. */
export function promptRefusal({ targets, unit }: Request, entities: readonly StoredEntity[]): Failure | undefined {
  for (const target of targets) {
    const { revision, state } = entities[target.index] as StoredEntity;
    if (unit) {
      if (target.pin === revision) continue;
      return refusals.conflict(target, target.pin as number, revision);
    }
    if (target.firstKind === "create" && state !== null) return refusals.exists(target);
    if (target.pin === undefined) continue;
    if (state === null) return refusals.entityNotFound(target);
    if (target.pin !== revision) return refusals.conflict(target, target.pin, revision);
  }
  return undefined;
}

/** No effect creates or removes, so this is known for every step before any has run. */
function existenceRefusal({ steps }: Request, entities: readonly StoredEntity[]): Failure | undefined {
  const exists = entities.map(({ state }) => state !== null);
  for (const { kind, target } of steps) {
    if (exists[target.index] === (kind === "create")) {
      return kind === "create" ? refusals.exists(target) : refusals.entityNotFound(target);
    }
    exists[target.index] = kind !== "remove";
  }
  return undefined;
}

/** Prepares every step that can be prepared now. Nothing is written. */
export function* draft(
  core: Core,
  request: Request,
  ref: string,
  entities: readonly StoredEntity[],
  hold: boolean,
): MaybeAsync<Lease | Failure> {
  const refusal = request.unit ? undefined : existenceRefusal(request, entities);
  if (refusal) return refusal;

  const bases = entities.map(toBase);
  const working = bases.map(({ contents }) => contents);
  const outputs = new Array<Contents | undefined>(request.steps.length);
  const records = new Array<StepRecord>(request.steps.length);
  let bytes = bytesOf(request.meta);
  for (let i = 0; i < records.length; i++) {
    const step = request.steps[i] as RequestStep;
    const { operation, target, kind, version, waits } = step;
    const input = working[target.index] as Contents;
    const evaluation = waits
      ? {}
      : (step.evaluation ?? (yield* evaluate(step, operation, input, core.settings.maxValueBytes)));
    if (isRejection(evaluation)) return refusals.rejected(target, operation.name, i, evaluation.reason);
    const { plan, output } = evaluation as Evaluation;
    // Of an entity's outputs only the last is stored. An effect is expected to return a state as large as it got.
    const replaced = output && input !== bases[target.index]?.contents ? input : undefined;
    bytes += bytesOf((kind === "action" ? input : output)?.state) - bytesOf(replaced?.state);
    if (output) working[target.index] = output;
    outputs[i] = output;
    // The argument of a create is its output, which need not be stored twice.
    const args = kind === "create" && output ? undefined : step.args;
    bytes = checkSize(bytes + bytesOf(args) + bytesOf(plan), core.settings.maxTransactionBytes);
    const base = (entities[target.index] as StoredEntity).revision;
    records[i] = { entity: target.entity, id: target.id, kind, action: operation.name, base, version, args, plan };
  }

  const at = core.now();
  const transaction = new Transaction(ref, {
    type: "begun",
    at,
    steps: records,
    group: request.group || undefined,
    expiresAt: hold && request.ttlMs !== Infinity ? at + request.ttlMs : undefined,
    fingerprint: request.fingerprint,
    meta: request.meta,
    resources: request.unit?.resources,
  });
  const lease = Lease.forNew(core, transaction, bases, { key: request.key, actions: labelsOf(request) });
  outputs.forEach((output, i) => {
    if (output) lease.stage(transaction.steps[i] as StepState, output);
  });
  return lease;
}

function labelsOf({ steps }: Request): string {
  if (steps.length === 1) return `[${steps[0]?.operation.label}]`;
  return `[${[...new Set(steps.map(({ operation }) => operation.label))].join()}]`;
}
