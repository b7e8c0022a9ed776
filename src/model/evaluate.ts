import { defined } from "../base/invariant.js";
import { isPromise } from "../base/promises.js";
import { decode } from "../base/values/decode.js";
import type { Encoded } from "../base/values/encode.js";
import { encodeOptional } from "../base/values/encode.js";
import type { Contents, StepRecord } from "../protocol/events.js";
import type { Operation } from "./operation.js";
import type { Rejection } from "./rejection.js";
import { isRejection } from "./rejection.js";
import { checkFitForEffect, readStateToChange, writeState } from "./states.js";

/** A step, prepared: an action has a plan, a check has nothing, and the others have an output. */
export interface Evaluation {
  readonly plan?: Encoded | undefined;
  readonly output?: Contents | undefined;
}

type EvaluatedStep = Pick<StepRecord, "kind" | "args" | "version">;

/** Prepares a create, remove, check or later, which need none of the users' code. `undefined` for any other kind. */
export function evaluateBuiltIn({ kind, args, version }: EvaluatedStep): Evaluation | undefined {
  if (kind === "check" || kind === "later") return {};
  if (kind === "remove") return { output: { state: null, version } };
  if (kind === "create") return { output: { state: defined(args, "a state for every create"), version } };
  return undefined;
}

/**
 * Prepares one step against the contents that its entity will have. An exception from users' code passes through.
 *
 * @param operation Needed only for an update or an action.
 * @param isWanted Once nobody waits for the result, no more of the users' code should start.
 */
export async function evaluate(
  step: EvaluatedStep,
  operation: Operation | undefined,
  input: Contents,
  maxBytes: number,
  isWanted: () => boolean = () => true,
): Promise<Evaluation | Rejection> {
  const builtIn = evaluateBuiltIn(step);
  if (builtIn) return builtIn;

  const { entity, behaviour } = defined(operation, "the code of an update or action");
  // Awaiting only real promises keeps a burst of plain updates quick.
  let value = isWanted() ? readStateToChange(entity, input) : undefined;
  if (isPromise(value)) value = await value;
  if (!isWanted()) throw new Error("Nobody waits for this step any longer.");
  try {
    value = behaviour.prepare?.(value, decode(step.args));
    if (isPromise(value)) value = await value;
  } catch (thrown) {
    if (!isRejection(thrown)) throw thrown;
    value = thrown;
  }
  if (isRejection(value)) return value;
  if (step.kind === "action") {
    const plan = encodeOptional(value, "plan", maxBytes);
    if (entity.schema !== undefined) await checkFitForEffect(entity, input, value);
    return { plan };
  }
  const output = writeState(entity, value, maxBytes, { previous: input, afterEffect: false });
  return { output: isPromise(output) ? await output : output };
}
