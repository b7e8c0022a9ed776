/** The entities and actions of the timers benchmark, and the stores that it starts from. */

import { type Counter, defineWorkload, idOf, initialState } from "../../src/bench/workload.js";
import { createEngine, type Engine, type Entity, later, type Step, type Store, unwrap, wait } from "../../src/index.js";
import { expectEqual, STATE_BYTES } from "../harness/contender.js";

export const COUNTERS = 1_024;
export const SCHEDULED_PER_ORDER = 10;
const GROUP = 1_000;
const WEEK_MS = 7 * 86_400_000;

/** What ordinary calls work on. */
export const counters = defineWorkload("counter", 0);
export const orders = defineWorkload("order", 0);

const paid = (state: Counter): { state: Counter } => ({ state: { ...state, count: state.count + 1 } });
const payNow = orders.entity.action("payNow", { prepare: () => ({ amount: 1 }), commit: paid });
const payLater = orders.entity.action("payLater", {
  prepare: () => ({ amount: 1 }),
  commit: (_state, _plan, { id }) => wait({ id }, { withinMs: WEEK_MS, checkEveryMs: WEEK_MS }),
  resume: paid,
});

export const ACTIONS = [counters.action, orders.action, payNow, payLater];

/** Calls `work` with each number below `count`. */
export async function inParallel(
  count: number,
  atOnce: number,
  work: (index: number) => Promise<unknown>,
): Promise<void> {
  let next = 0;
  const worker = async (): Promise<void> => {
    while (next < count) await work(next++);
  };
  await Promise.all(Array.from({ length: atOnce }, worker));
}

export function applyInGroups(engine: Engine, count: number, stepOf: (index: number) => Step): Promise<void> {
  return inParallel(Math.ceil(count / GROUP), 4, async (group) => {
    const first = group * GROUP;
    const length = Math.min(GROUP, count - first);
    unwrap(await engine.applyAll(Array.from({ length }, (_, i) => stepOf(first + i))));
  });
}

export function createAll(engine: Engine, entity: Entity<Counter>, count: number): Promise<void> {
  const state = initialState(STATE_BYTES);
  return applyInGroups(engine, count, (index) => entity.create(idOf(index), state));
}

/** Every order has a payment. With timers each is waiting, and has ten follow-ups beside it, due in a week or two. */
export async function seed(store: Store, size: number, hasTimers: boolean): Promise<void> {
  await using engine = await createEngine({ store, actions: ACTIONS, recovery: false });
  await createAll(engine, counters.entity, COUNTERS);
  await createAll(engine, orders.entity, size);
  await inParallel(size, GROUP, async (index) => {
    const outcome = await (hasTimers ? engine.apply(payLater, idOf(index)) : engine.apply(payNow, idOf(index)));
    expectEqual(
      "a payment's state",
      outcome.ok ? "paid" : outcome.error.waiting && "waiting",
      hasTimers ? "waiting" : "paid",
    );
  });
  if (!hasTimers) return;
  const scheduled = size * SCHEDULED_PER_ORDER;
  await applyInGroups(engine, scheduled, (index) =>
    later(orders.action.on(idOf(index % size)), { inMs: WEEK_MS + Math.floor((WEEK_MS * index) / scheduled) }),
  );
}
