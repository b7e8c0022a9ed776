import { audit } from "../../src/bench/audit.js";
import { increment, sum } from "../../src/bench/histogram.js";
import { seededRandom } from "../../src/bench/skew.js";
import { idOf } from "../../src/bench/workload.js";
import { createEngine, type Engine, type Store, unwrap } from "../../src/index.js";
import { FOLLOW_UP_RANGE } from "../../src/protocol/follow-ups.js";
import { CALLERS } from "../backlogs/scene.js";
import { expectEqual, expectNone } from "../harness/contender.js";
import { ACTIONS, COUNTERS, counters, SCHEDULED_PER_ORDER } from "./shop.js";
import { type Turn, timedTurn } from "./turn.js";

/** An engine with default settings, on a seeded store in which nothing is due. */
export class AtRest {
  readonly #store: Store;
  readonly #engine: Engine;
  readonly #commits = new Uint32Array(COUNTERS);
  readonly #random = seededRandom(1, 0);

  static async open(store: Store): Promise<AtRest> {
    return new AtRest(store, await createEngine({ store, actions: ACTIONS }));
  }

  constructor(store: Store, engine: Engine) {
    this.#store = store;
    this.#engine = engine;
  }

  /** No two callers ever meet. */
  calls(durationMs: number): Promise<Turn> {
    return timedTurn(CALLERS, durationMs, async (caller) => {
      const index = Math.floor((this.#random() * COUNTERS) / CALLERS) * CALLERS + caller;
      unwrap(await this.#engine.apply(counters.action, idOf(index)));
      increment(this.#commits, index);
    });
  }

  idlePasses(durationMs: number): Promise<Turn> {
    return timedTurn(1, durationMs, async () => {
      expectEqual("what an idle pass found", Object.values(await this.#engine.recover()).flat().length, 0);
    });
  }

  /** Checks the calls' work, and that every timer is still there. */
  async finish(waiting: number): Promise<void> {
    const extraEffects = counters.effects.count - sum(this.#commits);
    expectNone((await audit(this.#engine, counters, { commits: this.#commits, extraEffects })).problems);
    await this.#engine.close();
    const connection = await this.#store.open();
    try {
      expectEqual("the number waiting", await connection.count({ status: "waiting" }), waiting);
      const scheduled = await connection.entries?.count(FOLLOW_UP_RANGE);
      expectEqual("the number scheduled", scheduled, waiting * SCHEDULED_PER_ORDER);
    } finally {
      await connection.close();
    }
  }
}
