/** An application whose provider is down, on a clock that the test moves, and an operator's engine beside it. */

import { defineEntity, reject, type Step, type Store, wait } from "earnest-store";
import { memoryStore } from "earnest-store/memory";
import { manualClock } from "earnest-store/testing";
import { type Admin, adminOf } from "../../src/admin/admin.js";
import { type Assurances, type LeftOut, type Retried, type RetryPlan, shownOf } from "../../src/admin/bulk-retry.js";
import { openEngine } from "../support/engines.js";

export const HOUR_MS = 3_600_000;
/** With no pause, so that `start` uses up both attempts. */
const TWICE = { attempts: 2, delayMs: 0, withinMs: 5 * HOUR_MS };
export const Bill = defineEntity<{ paid: unknown }>("bill");

export async function openOutage(store: Store = memoryStore()) {
  const provider = { isUp: false, calls: [] as string[], answer: (): unknown => true };
  const call = (key: string): unknown => {
    provider.calls.push(key);
    if (!provider.isUp) throw new Error("Gateway down");
    return provider.answer();
  };
  const charge = (name: string, retry: object) =>
    Bill.action(name, {
      prepare: () => ({}),
      commit: async (_bill, _plan, { idempotencyKey }) => ({ state: { paid: await call(idempotencyKey) } }),
      undo: (_bill, _plan, { idempotencyKey }) => call(idempotencyKey),
      retry: { ...TWICE, ...retry },
    });
  const actions = {
    pay: charge("pay", {}),
    paySlowly: charge("paySlowly", { attempts: 3, delayMs: 2 * HOUR_MS, maxDelayMs: 2 * HOUR_MS }),
    payOnce: charge("payOnce", { attempts: 1 }),
    payAnyTime: charge("payAnyTime", { withinMs: Infinity }),
    authorize: Bill.action("authorize", {
      prepare: () => ({}),
      commit: () => wait("intent", { withinMs: Infinity, checkEveryMs: HOUR_MS }),
      resume(_bill, _plan, { idempotencyKey, event }) {
        call(idempotencyKey);
        return event === undefined ? wait("intent") : { state: { paid: event } };
      },
      retry: { attempts: 1, withinMs: 5 * HOUR_MS },
    }),
    /** It parks after an hour, by waiting on past its deadline. */
    linger: Bill.action("linger", {
      prepare: () => ({}),
      commit: () => wait("intent", { withinMs: HOUR_MS }),
      resume: () => wait("intent"),
      undo: (_bill, _plan, { idempotencyKey }) => call(idempotencyKey),
      retry: { withinMs: 5 * HOUR_MS, exhausted: "undo" },
    }),
    /** Its effect always succeeds, and only its undo needs the provider. */
    reserve: Bill.action("reserve", {
      prepare: () => ({}),
      commit: (state) => ({ state }),
      undo: (_bill, _plan, { idempotencyKey }) => call(idempotencyKey),
      retry: TWICE,
    }),
    decline: Bill.action("decline", { prepare: () => ({}), commit: () => reject("declined") }),
  };
  const clock = manualClock(Date.now());
  const engine = await openEngine({ store, clock, actions: Object.values(actions), onError: () => {} });
  const operator = await openEngine({ store, clock });
  let count = 0;

  /** Runs the actions as a group, each on a new bill, until one fails or waits. */
  async function start(...names: (keyof typeof actions)[]): Promise<string> {
    const steps: Step[] = [];
    for (const name of names) {
      const id = `b${++count}`;
      await engine.create(Bill, id, { paid: false });
      steps.push(actions[name].on(id));
    }
    const outcome = await engine.applyAll(steps, { waitMs: 1_000 });
    if (outcome.ok || outcome.error.kind !== "in-doubt") throw new Error(`Not stuck: ${JSON.stringify(outcome)}`);
    return outcome.error.ref;
  }
  async function pass(hours: number): Promise<void> {
    await clock.advance(hours * HOUR_MS);
    await engine.recover();
  }
  const statusOf = async (ref: string) => (await engine.inspect(ref))?.status;
  const admins = { withCode: adminOf(engine), withoutCode: adminOf(operator) };
  return { store, provider, actions, clock, engine, operator, ...admins, start, pass, statusOf };
}

export async function carryOut(
  admin: Admin,
  { toRetry }: RetryPlan,
  assurances: Assurances = {},
): Promise<(Retried | LeftOut)[]> {
  const results: (Retried | LeftOut)[] = [];
  const onResult = (result: Retried | LeftOut): void => void results.push(result);
  await admin.retryAll(toRetry.map(shownOf), { meta: { by: "ada" }, runsHere: true, ...assurances, onResult });
  return results.sort((a, b) => (a.ref < b.ref ? -1 : 1));
}
