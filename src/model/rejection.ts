// A registered symbol, so that a rejection is recognised even if two copies of this package are loaded.
const BRAND: unique symbol = Symbol.for("earnest-store.rejection");

/** An action's definite no. Make one with `reject`. */
export interface Rejection<Reason = unknown> {
  readonly [BRAND]: true;
  readonly reason: Reason;
}

/**
 * Says no, from an update, a `prepare`, a `commit` or a unit of work. The caller gets `rejected` with this reason. In
 * `commit`, use it only if the effect surely did not happen.
 *
 * You can return it or throw it, but only a returned reason shows in the outcome's type.
 *
 * @example
 * ```ts
 * import { reject } from "earnest-store";
 *
 * const release = Room.update("release", (room) => (room.taken ? { taken: false } : reject("not-taken")));
 * ```
 */
export function reject<const Reason = undefined>(reason?: Reason): Rejection<NoInfer<Reason>> {
  return { [BRAND]: true, reason: reason as Reason };
}

export function isRejection(value: unknown): value is Rejection {
  return typeof value === "object" && value !== null && BRAND in value;
}
