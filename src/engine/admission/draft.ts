/** From a request and the entities as they were read, to a transaction that is ready to be stored. */

import { defined } from "../../base/invariant.js";
import type { Evaluation } from "../../model/evaluate.js";
import { evaluate, evaluateBuiltIn } from "../../model/evaluate.js";
import type { Failure } from "../../model/outcomes.js";
import * as refusals from "../../model/refusals.js";
import type { Rejection } from "../../model/rejection.js";
import { isRejection } from "../../model/rejection.js";
import type { Contents, StepRecord } from "../../protocol/events.js";
import type { Limits } from "../../protocol/size.js";
import { bytesOf, checkSize } from "../../protocol/size.js";
import { Transaction } from "../../protocol/transaction.js";
import type { StoredEntity } from "../../store/contract.js";
import type { TransactionWriter } from "../commit/transaction-writer.js";
import type { Writers } from "../commit/writers.js";
import { toBase } from "../commit/writers.js";
import type { Request } from "./request.js";

export interface DraftNeeds {
  readonly writers: Pick<Writers, "create">;
  readonly settings: Limits;
  now(): number;
}

export interface DraftOptions {
  readonly ref: string;
  readonly isHold: boolean;
  /** False once the call has been given up. */
  isWanted(): boolean;
}

export const NEVER_WRITTEN: StoredEntity = { revision: -1, tag: 0, holder: null, state: null, version: 0 };

/** The refusals that stand whoever holds the entities, and so are given without waiting. */
export function promptRefusal({ targets, unit }: Request, entities: readonly StoredEntity[]): Failure | undefined {
  for (const target of targets) {
    const { pin } = target;
    const { revision, state } = defined(entities[target.index], "a row for every entity");
    // A unit of work has checked what exists already, and may pin an absence.
    if (!unit && target.firstKind === "create" && state !== null) return refusals.exists(target);
    if (pin === undefined) continue;
    if (!unit && state === null) return refusals.entityNotFound(target);
    if (pin !== revision) return refusals.conflict(target, pin, revision);
  }
  return undefined;
}

/** No effect creates or removes, so this is known for every step before any has run. */
function existenceRefusal({ steps }: Request, entities: readonly StoredEntity[]): Failure | undefined {
  const exists = entities.map(({ state }) => state !== null);
  for (const { kind, target } of steps) {
    if (kind === "later") continue;
    if (exists[target.index] === (kind === "create")) {
      return kind === "create" ? refusals.exists(target) : refusals.entityNotFound(target);
    }
    exists[target.index] = kind !== "remove";
  }
  return undefined;
}

/** Prepares every step that can be prepared now. Nothing is written. */
export async function draft(
  { writers, settings, now }: DraftNeeds,
  request: Request,
  entities: readonly StoredEntity[],
  { ref, isHold, isWanted }: DraftOptions,
): Promise<TransactionWriter | Failure> {
  const refusal = request.unit ? undefined : existenceRefusal(request, entities);
  if (refusal) return refusal;

  const bases = entities.map(toBase);
  const working = bases.map(({ contents }) => contents);
  const outputs = new Array<Contents | undefined>(request.steps.length);
  const records = new Array<StepRecord>(request.steps.length);
  let bytes = bytesOf(request.meta);
  let i = 0;
  for (const step of request.steps) {
    const { operation, target, kind, version, waits } = step;
    if (kind === "later") {
      bytes = checkSize(bytes + bytesOf(step.args), settings.maxTransactionBytes);
      records[i++] = { entity: "", id: "", kind, action: operation.name, base: -1, version, args: step.args };
      continue;
    }
    const input = defined(working[target.index], "a row for every entity");
    const evaluation: Evaluation | Rejection = waits
      ? {}
      : (step.evaluation ??
        evaluateBuiltIn(step) ??
        (await evaluate(step, operation, input, settings.maxValueBytes, isWanted)));
    if (isRejection(evaluation)) return refusals.rejected(target, operation.name, i, evaluation.reason);
    const { plan, output } = evaluation;
    // The argument of a create is its output, which need not be stored twice.
    const args = kind === "create" && output ? undefined : step.args;
    // Of an entity's outputs only the last is stored. An effect is expected to return a state as large as it got.
    const replaced = output && input !== bases[target.index]?.contents ? input : undefined;
    bytes += bytesOf((kind === "action" ? input : output)?.state) - bytesOf(replaced?.state);
    bytes = checkSize(bytes + bytesOf(args) + bytesOf(plan), settings.maxTransactionBytes);

    if (output) working[target.index] = output;
    const base = defined(entities[target.index], "a row for every entity").revision;
    outputs[i] = output;
    records[i++] = { entity: target.entity, id: target.id, kind, action: operation.name, base, version, args, plan };
  }

  const at = now();
  const transaction = new Transaction(ref, {
    type: "begun",
    at,
    steps: records,
    group: request.group || undefined,
    expiresAt: isHold && request.ttlMs !== Infinity ? at + request.ttlMs : undefined,
    fingerprint: request.fingerprint,
    meta: request.meta,
    origin: request.followUp?.origin,
    resources: request.unit?.resources,
  });
  const writer = writers.create(transaction, bases, {
    key: request.key,
    actions: labelsOf(request),
    firstEntries: request.followUp?.entries,
  });
  for (const step of transaction.steps) {
    const output = outputs[step.index];
    if (output) writer.builder.stage(step, output);
  }
  return writer;
}

function labelsOf({ steps }: Request): string {
  if (steps.length === 1) return `[${steps[0]?.operation.label}]`;
  return `[${[...new Set(steps.map(({ operation }) => operation.label))].join()}]`;
}
