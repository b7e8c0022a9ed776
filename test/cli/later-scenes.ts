/** Waiting payments and follow-ups in the states that an operator meets. */

import { type Engine, later, type Store, unwrap } from "earnest-store";
import { type ManualClock, manualClock } from "earnest-store/testing";
import { openEngine } from "../support/engines.js";
import { actions, authorize, broken, Cart, remind } from "./fixtures/later.js";

export const HOUR_MS = 3_600_000;

export class Carts {
  readonly engine: Engine;
  readonly clock: ManualClock;

  private constructor(engine: Engine, clock: ManualClock) {
    this.engine = engine;
    this.clock = clock;
  }

  /** Its clock stands still, so long before the present. */
  static async open(store: Store, agoMs = 0): Promise<Carts> {
    const clock = manualClock(Date.now() - agoMs);
    return new Carts(await openEngine({ store, actions, clock, onError: () => {} }), clock);
  }

  async waiting(id: string, options = { withinMs: 24 * HOUR_MS, checkEveryMs: 12 * HOUR_MS }): Promise<string> {
    await this.engine.create(Cart, id, { status: "open" });
    const outcome = await this.engine.apply(authorize, id, options);
    if (outcome.ok || outcome.error.kind !== "in-doubt") throw new Error(`Not waiting: ${JSON.stringify(outcome)}`);
    return outcome.error.ref;
  }

  /** Parked because it waited on past its deadline, an hour on. A webhook came after that. */
  async parked(id: string, event: unknown): Promise<string> {
    const ref = await this.waiting(id, { withinMs: HOUR_MS, checkEveryMs: HOUR_MS });
    await this.clock.advance(HOUR_MS);
    await this.engine.recover();
    await this.engine.notify(ref, event);
    return ref;
  }

  /** Its key is `remind:<id>`. Returns the ref that asked for it. */
  async reminder(id: string, inMs = 5 * HOUR_MS): Promise<string> {
    const reminder = later(remind.on(id, { cents: 5n }), { inMs, key: `remind:${id}` });
    return unwrap(await this.engine.applyAll([Cart.create(id, { status: "open" }), reminder])).ref;
  }

  /** Its key is `broken:<id>`. It takes up to a few minutes of the clock to need attention. */
  async failing(id: string): Promise<void> {
    const key = `broken:${id}`;
    unwrap(await this.engine.applyAll([Cart.create(id, { status: "open" }), later(broken.on(id), { inMs: 1, key })]));
    for (;;) {
      const followUp = (await this.engine.followUps()).items.find((item) => item.key === key);
      if (followUp === undefined || followUp.needsAttention) return;
      await this.clock.advance(Math.max(0, followUp.dueAt - this.clock.now()));
      await this.engine.recover();
    }
  }
}
