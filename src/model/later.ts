import { checkName, checkOptions, checkTime, checkTimeLeft, invalid, show } from "../base/checks.js";
import { Operation, StepRequest } from "./operation.js";
import { checkSteps } from "./steps.js";
import type { Step } from "./types.js";

/** When a follow-up starts, and under which key. Without a time it starts as soon as its transaction has committed. */
export interface LaterOptions {
  /** The time to start at. */
  readonly at?: Date | number | undefined;
  /** Or else how long after the commit. */
  readonly inMs?: number | undefined;
  /** Its idempotency key, by which `abort({ key })` cancels it. A key that is in use, or scheduled, schedules nothing. */
  readonly key?: string | undefined;
}

/** A step that schedules a follow-up. Make one with `later`. */
export interface Later extends Step<undefined, undefined, undefined, never, never> {
  /** Exists only for the compiler. */
  readonly "~later": true;
}

/** What a `later` step stands for. It is on no entity. */
export const LATER = new Operation({ name: "", version: 0 }, "later", "later");

/** A `Date` can hold no later time. */
const LAST_TIME = 8.64e15;

/**
 * A step that schedules other steps, as a transaction of their own. They are stored if and only if this transaction
 * commits, and then start exactly once, in any process that knows their actions. Put it in a group, or return it from an
 * effect in `followUps`.
 *
 * @example
 * ```ts
 * import { createEngine, defineEntity, later } from "earnest-store";
 * import { memoryStore } from "earnest-store/memory";
 *
 * const Cart = defineEntity<{ isStale: boolean }>("cart");
 * const markStale = Cart.update("markStale", () => ({ isStale: true }));
 * const engine = await createEngine({ store: memoryStore(), actions: [markStale] });
 *
 * await engine.applyAll([
 *   Cart.create("c1", { isStale: false }),
 *   later(markStale.on("c1"), { inMs: 3_600_000, key: "stale:c1" }),
 * ]);
 * await engine.abort({ key: "stale:c1" }); // cancels it
 * ```
 */
export function later(steps: Step | readonly Step[], options?: LaterOptions): Later {
  return laterStep(steps, options) as unknown as Later;
}

export function laterStep(steps: unknown, options: LaterOptions | undefined): StepRequest {
  checkOptions("later", options, ["at", "inMs", "key"]);
  const { at, inMs, key } = options ?? {};
  if (at !== undefined && inMs !== undefined) throw invalid("later takes at or inMs, but not both.");
  const group = Array.isArray(steps);
  const request = {
    steps: [...checkSteps(group ? steps : [steps])],
    group,
    at: at === undefined ? undefined : finite("at", Math.ceil(checkTime("at", at))),
    inMs: inMs === undefined ? undefined : finite("inMs", checkTimeLeft("inMs", inMs)),
    key: key === undefined ? undefined : checkName("A key", key),
  };
  return new StepRequest(LATER, LATER.name, undefined, undefined, request);
}

function finite(what: string, time: number): number {
  if (Math.abs(time) <= LAST_TIME) return time;
  throw invalid(`${what} must be a time that will come, but is ${show(time)}.`);
}
