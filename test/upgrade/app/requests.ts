/** Keyed requests, which one version makes and another repeats. Each works on the orders `<name>` and `<name>/2`. */

import type { Engine, Outcome, Step } from "earnest-store";
import { Box, crash, fill, Order, pay, payOnce, payOrUndo, topUp } from "./model.js";
import type { Payment } from "./provider.js";
import { VALUES } from "./values.js";

type Options = { key: string; waitMs: number; meta?: unknown };
type Request = (engine: Engine, id: string, options: Options) => Promise<Outcome<{ ok: true; ref: string }>>;

const by = (card: Payment["card"]): Payment => ({ card, cents: 100 });
/** Too long for one stretch of a journal. */
const LONG = "x".repeat(2_500);

function single(action: typeof pay, card: Payment["card"]): Request {
  return (engine, id, options) => engine.apply(action, id, by(card), options);
}

function hold(ttlMs: number): Request {
  return (engine, id, options) => engine.prepare(pay, id, by("good"), { ...options, ttlMs });
}

function group(steps: (id: string, other: string) => Step[]): Request {
  return (engine, id, options) => engine.applyAll(steps(id, `${id}/2`), options);
}

function thenDeclined(action: typeof pay, card: Payment["card"]): Request {
  return group((id, other) => [action.on(id, by(card)), pay.on(other, by("declined"))]);
}

export const REQUESTS = {
  expired: hold(1),
  committed: single(pay, "good"),
  declined: single(pay, "declined"),
  aborted: hold(60_000),
  spentKey: single(pay, "good"),
  values: (engine, id, options) => engine.apply(fill, id, { contents: VALUES }, { ...options, meta: VALUES }),
  schemas: (engine, id, options) => engine.apply(topUp, id, { amount: 3 }, options),
  created: (engine, id, options) => engine.create(Box, id, { contents: VALUES }, options),
  removed: (engine, id, options) => engine.remove(Order, id, options),
  mixed: group((id, other) => [Order.check(id, 0), Order.remove(other), Box.create(id, { contents: 1 })]),
  preparedLate: group((id) => [pay.on(id, by("good")), pay.on(id, { ...by("good"), memo: LONG })]),
  undone: thenDeclined(pay, "good"),
  abandoned: single(payOrUndo, "charge-fails"),
  threwLate: group((id) => [pay.on(id, by("good")), crash.on(id)]),
  resolvedDone: single(payOnce, "charge-fails"),
  resolvedFailed: single(payOnce, "charge-fails"),
  left: thenDeclined(payOnce, "refund-fails"),

  held: hold(Number.POSITIVE_INFINITY),
  heldValues: (engine, id, options) => engine.prepare(fill, id, { contents: VALUES }, options),
  heldGroup: (engine, id, options) => engine.prepareAll([pay.on(id, by("good")), pay.on(id, by("good"))], options),
  lapsing: hold(60_000),
  retrying: single(pay, "charge-fails"),
  halfDone: group((id) => [
    pay.on(id, { ...by("good"), memo: LONG }),
    pay.on(id, by("charge-fails")),
    pay.on(id, by("good")),
  ]),
  undoing: thenDeclined(pay, "refund-fails"),
  parked: single(payOnce, "charge-fails"),
  parkedTwice: single(payOnce, "charge-fails"),
  parkedUndo: thenDeclined(payOnce, "refund-fails"),
  crashed: single(pay, "good"),
  withdrawn: single(payOnce, "good"),
} satisfies Record<string, Request>;

export type RequestName = keyof typeof REQUESTS;

export function send(engine: Engine, name: RequestName): ReturnType<Request> {
  return REQUESTS[name](engine, name, { key: name, waitMs: 0 });
}
