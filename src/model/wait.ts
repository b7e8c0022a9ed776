import { checkDuration, checkOptions, checkTimeLeft, invalid, show } from "../base/checks.js";
import { NEVER_MS } from "../protocol/waiting.js";

// A registered symbol, so that it is recognised even if two copies of this package are loaded.
const BRAND: unique symbol = Symbol.for("earnest-store.wait");

const OPTIONS = ["withinMs", "checkEveryMs"];

/** How long to wait, and how often to look. */
export interface WaitForOptions {
  /**
   * The deadline, from now. Then `resume` runs with `overdue`. It may be `Infinity`. Default a day; from `resume`, the
   * deadline stays as it was.
   */
  readonly withinMs?: number | undefined;
  /** How often `resume` runs without being notified. By default after 10 seconds, doubling up to an hour. */
  readonly checkEveryMs?: number | undefined;
}

/** An effect's answer that it has begun, and will finish later. Make one with `wait`. */
export interface Wait<Info = unknown> extends WaitForOptions {
  readonly [BRAND]: true;
  readonly info: Info;
}

/**
 * Return it from `commit` or `resume` when the outcome will come later, as with 3-D Secure. The entities stay held, and
 * the action's `resume` runs on `engine.notify`, at the deadline, and from time to time in between.
 *
 * @param info What `resume` needs to ask the provider, and callers to send the buyer on. It is stored.
 *
 * @example
 * ```ts
 * import { defineEntity, reject, wait } from "earnest-store";
 *
 * declare const bank: {
 *   start(cents: number, key: string): Promise<{ id: string; url: string }>;
 *   isPaid(id: string): Promise<boolean>;
 *   cancel(id: string): Promise<void>;
 * };
 *
 * const Order = defineEntity<{ cents: number; paid: boolean }>("order");
 * const pay = Order.action("pay", {
 *   prepare: (order) => ({ cents: order.cents }),
 *   commit: async (_order, plan, { idempotencyKey }) =>
 *     wait(await bank.start(plan.cents, idempotencyKey), { withinMs: 30 * 60_000 }),
 *   async resume(order, _plan, { info, overdue }) {
 *     if (await bank.isPaid(info.id)) return { state: { ...order, paid: true }, result: info.id };
 *     if (!overdue) return wait(info);
 *     await bank.cancel(info.id);
 *     return reject("abandoned");
 *   },
 * });
 * ```
 */
export function wait<Info = undefined>(info?: Info, options?: WaitForOptions): Wait<NoInfer<Info>> {
  checkOptions("wait", options, OPTIONS);
  const names = typeof info === "object" && info !== null && options === undefined ? Object.keys(info) : [];
  if (names.length > 0 && names.every((name) => OPTIONS.includes(name))) {
    throw invalid(`wait takes its options after the info, but got ${show(info)} first. Pass undefined before them.`);
  }
  const { withinMs, checkEveryMs } = options ?? {};
  return {
    [BRAND]: true,
    info: info as Info,
    withinMs: withinMs === undefined ? undefined : checkTimeLeft("withinMs", withinMs),
    checkEveryMs:
      checkEveryMs === undefined ? undefined : Math.min(checkDuration("checkEveryMs", checkEveryMs, 0), NEVER_MS),
  };
}

export function isWait(value: unknown): value is Wait {
  return typeof value === "object" && value !== null && BRAND in value;
}
