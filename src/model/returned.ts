/** From what an effect returned, to what is stored of it. */

import { show } from "../base/checks.js";
import { attachReturned, EarnestError, messageOf } from "../base/errors.js";
import { isPromise } from "../base/promises.js";
import { decode } from "../base/values/decode.js";
import type { Encoded } from "../base/values/encode.js";
import { encodeResult, salvage } from "../base/values/results.js";
import type { Contents } from "../protocol/events.js";
import type { Limits } from "../protocol/size.js";
import { encodeFollowUps } from "./follow-ups.js";
import type { Operation } from "./operation.js";
import { checkUpgrade, writeState } from "./states.js";

/** Without an `output` the step cannot be stored as done, and `result` is as much as could be kept for a person. */
export type Returned = { readonly result: Encoded | undefined } & (
  | { readonly output: Contents; readonly followUps: Encoded | undefined }
  | { readonly output?: undefined; readonly error: unknown }
);

/**
 * Never throws, since the effect has happened whatever it returned.
 *
 * @param input The contents that the effect started from.
 * @param ownKey The key of its transaction.
 * @param bound Limits the wait for a schema, which is users' code and may hang.
 */
export async function encodeReturned(
  operation: Operation,
  input: Contents,
  value: unknown,
  ownKey: string | null,
  limits: Limits,
  bound: <Checked>(checked: Promise<Checked>) => Promise<Checked>,
): Promise<Returned> {
  const maxBytes = limits.maxValueBytes;
  let result: Encoded | undefined;
  try {
    result = encodeResult((value as { result?: unknown } | undefined)?.result, maxBytes);
    if (typeof value !== "object" || value === null || !("state" in value) || isBareState(input, value)) {
      throw new EarnestError("invalid-state", `commit of ${operation} must return { state }, not ${show(value)}.`);
    }
    const { entity } = operation;
    const write = () => writeState(entity, value.state, maxBytes, { previous: input, afterEffect: true });
    // A hold from before a deploy was prepared by the older code, so nothing has checked its upgrade yet.
    const isUpgraded = entity.schema !== undefined && input.version !== entity.version;
    const written = isUpgraded ? checkUpgrade(entity, input).then(write) : write();
    const output = isPromise(written) ? await bound(written) : written;
    const asked = "followUps" in value ? value.followUps : undefined;
    return {
      result,
      output,
      followUps: asked === undefined ? undefined : await bound(encodeFollowUps(limits, asked, ownKey)),
    };
  } catch (thrown) {
    // A schema may throw anything, and the same object every time.
    const error =
      thrown instanceof EarnestError ? thrown : new EarnestError("invalid-state", messageOf(thrown), { cause: thrown });
    const kept = salvageParts(value, maxBytes);
    // The result's field becomes the step's result once it is resolved, so the state goes with the error.
    if (kept.rest !== undefined) attachReturned(error, kept.rest);
    return { result: result ?? kept.result, error };
  }
}

/** The result, and everything else: `{ state }` as a rule. */
function salvageParts(value: unknown, maxBytes: number): Partial<Record<"result" | "rest", Encoded>> {
  try {
    if (typeof value !== "object" || value === null || !("result" in value)) return { rest: salvage(value, maxBytes) };
    const { result, ...rest } = value;
    return { result: salvage(result, maxBytes), rest: salvage(rest, maxBytes) };
  } catch {
    return {};
  }
}

/** A state that has a field named `state` would otherwise pass for `{ state }`, and be replaced by that field. */
function isBareState(input: Contents, value: object): boolean {
  for (const name in value) {
    if (name !== "state" && name !== "result" && name !== "followUps")
      return Object.hasOwn(Object(decode(input.state ?? undefined)), "state");
  }
  return false;
}
