import { checkInteger, checkOptions, invalid, show } from "../base/checks.js";
import type { Encoded } from "../base/values/encode.js";
import { encodeOptional } from "../base/values/encode.js";
import type { Unconverted } from "../base/values/input.js";
import { takeInput } from "../base/values/input.js";
import { encodeResult } from "../base/values/results.js";
import type { StoredVerdict } from "../protocol/verdicts.js";
import type { ResolveOptions, Verdict } from "./options.js";

const FIELDS = { retry: ["as"], failed: ["as", "reason"], done: ["as", "state", "result"] };

/** A verdict, copied at the moment of the call. */
export interface CheckedVerdict extends StoredVerdict {
  readonly seen: number | undefined;
  readonly state: Encoded | Unconverted | undefined;
}

export function checkVerdict(verdict: Verdict, maxBytes: number, options: ResolveOptions = {}): CheckedVerdict {
  if (!Object.hasOwn(FIELDS, verdict?.as)) {
    throw invalid(`A verdict is { as: "retry" }, { as: "failed" } or { as: "done" }, but this is ${show(verdict)}.`);
  }
  checkOptions(`The verdict "${verdict.as}"`, verdict, FIELDS[verdict.as]);
  const values: Record<string, unknown> = { ...verdict };
  return {
    as: verdict.as,
    seen: options.seen === undefined ? undefined : checkInteger("seen", options.seen, 1),
    state: takeInput(values.state, "state", maxBytes, true),
    result: encodeResult(values.result, maxBytes),
    reason: encodeOptional(values.reason, "reason", maxBytes),
    meta: encodeOptional(options.meta, "meta", maxBytes),
  };
}
