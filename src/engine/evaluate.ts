import { isPromise, type MaybeAsync } from "../maybe-async.js";
import type { Operation } from "../model/operation.js";
import { isRejection, type Rejection } from "../model/rejection.js";
import { checkFitForEffect, readState, writeState } from "../model/states.js";
import type { Contents, StepRecord } from "../protocol/events.js";
import { decode } from "../values/decode.js";
import { type Encoded, encodeOptional } from "../values/encode.js";

/** A step, prepared: an action has a plan, a check has nothing, and the others have an output. */
export interface Evaluation {
  readonly plan?: Encoded | undefined;
  readonly output?: Contents | undefined;
}

/**
 * Prepares one step against the contents that its entity will have. An exception from users' code passes through.
 *
 * @param operation Needed only for an update or an action.
 */
export function* evaluate(
  step: Pick<StepRecord, "kind" | "args" | "version">,
  operation: Operation | undefined,
  input: Contents,
  maxBytes: number,
): MaybeAsync<Evaluation | Rejection> {
  if (step.kind === "check") return {};
  if (step.kind === "remove") return { output: { state: null, version: step.version } };
  if (step.kind === "create") return { output: { state: step.args as Encoded, version: step.version } };

  const { entity, behaviour } = operation as Operation;
  let value = readState(entity, input);
  if (isPromise(value)) value = yield value;
  try {
    value = behaviour.prepare?.(value, decode(step.args));
    if (isPromise(value)) value = yield value;
  } catch (thrown) {
    if (!isRejection(thrown)) throw thrown;
    value = thrown;
  }
  if (isRejection(value)) return value;
  if (step.kind === "action") {
    const plan = encodeOptional(value, "plan", maxBytes);
    if (entity.schema !== undefined) yield* checkFitForEffect(entity, input);
    return { plan };
  }
  const output = writeState(entity, value, maxBytes, { previous: input, afterEffect: false });
  return { output: isPromise(output) ? ((yield output) as Contents) : output };
}
