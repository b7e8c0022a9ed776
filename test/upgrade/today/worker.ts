/** A process that writes what only today's code can, for a release to find. Each order is named for its story. */

import assert from "node:assert/strict";
import { type AnyAction, type Engine, type Outcome, retryAfter, unwrap } from "earnest-store";
import { manualClock } from "earnest-store/testing";
import { answerCalls } from "../../support/processes.js";
import { Order, openEngine, pay } from "../app/model.js";
import { charge, type Payment, provider, refund } from "../app/provider.js";
import { markFeed } from "../app/survey.js";

const by = (card: Payment["card"]): Payment => ({ card, cents: 100 });
const keyed = (key: string) => ({ key, waitMs: 0 });
const A_MINUTE = 60_000;

/** It has the name of one of the app's actions, so that a release finishes it with the app's code. */
function paymentThat(name: string, answer: (id: string | undefined) => unknown) {
  return Order.action(name, {
    prepare: (_order, args: Payment) => args,
    async commit(order, plan, context) {
      const result = await answer(await charge(plan, context));
      return { state: { paid: order.paid + plan.cents }, result };
    },
    undo(_order, plan, context) {
      refund(plan, context);
      return retryAfter(A_MINUTE);
    },
    retry: { attempts: 1 },
  });
}

function refInDoubt(outcome: Outcome<{ ok: true }>): string {
  assert(!outcome.ok && outcome.error.kind === "in-doubt");
  return outcome.error.ref;
}

type Open = (actions?: AnyAction[], laterMs?: number) => Promise<Engine>;

const STORIES = {
  // The engine that runs it has a clock that stands still, so it never notices that its lease has lapsed.
  async answeredLate(open, id) {
    const late = paymentThat("payOnce", async (chargeId) => {
      assert.equal((await (await open(undefined, A_MINUTE)).recover()).parked.length, 1);
      return chargeId;
    });
    await (await open([late])).apply(late, id, by("good"), keyed(id));
  },
  async unstorable(open, id) {
    const odd = paymentThat("payOnce", (chargeId) => ({ chargeId, method() {} }));
    await (await open([odd])).apply(odd, id, by("good"), keyed(id));
  },
  async parkedOnRequest(open, id) {
    const engine = await open();
    unwrap(await engine.park(refInDoubt(await engine.apply(pay, id, by("charge-fails"), keyed(id)))));
  },
  async undoParkedOnRequest(open, id) {
    const engine = await open();
    const steps = [pay.on(id, by("refund-fails")), pay.on(id, by("declined"))];
    unwrap(await engine.park(refInDoubt(await engine.applyAll(steps, keyed(id)))));
  },
  async deferred(open, id) {
    const limited = paymentThat("pay", () => Promise.reject(retryAfter(A_MINUTE, new Error("Too many requests."))));
    await (await open([limited])).apply(limited, id, by("good"), keyed(id));
  },
  async undoDeferred(open, id) {
    const limited = paymentThat("payOnce", (chargeId) => chargeId);
    await (await open([limited, pay])).applyAll([limited.on(id, by("good")), pay.on(id, by("declined"))], keyed(id));
  },
} satisfies Record<string, (open: Open, id: string) => Promise<void>>;

const commands = {
  async populate(now: number): Promise<void> {
    provider.hasOutage = true;
    const engines: Engine[] = [];
    const open: Open = async (actions, laterMs = 0) => {
      const engine = await openEngine({ clock: manualClock(now + laterMs), onError() {}, ...(actions && { actions }) });
      engines.push(engine);
      return engine;
    };
    const engine = await open();
    unwrap(await engine.applyAll(Object.keys(STORIES).map((id) => Order.create(id, { paid: 0 }))));
    for (const [id, story] of Object.entries(STORIES)) await story(open, id);
    await markFeed(engine, "populated");
    await Promise.all(engines.map((each) => each.close()));
  },
};

export type Commands = typeof commands;

answerCalls(commands);
