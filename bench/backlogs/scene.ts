import { setTimeout as sleep } from "node:timers/promises";
import { type Counter, createEntities, defineWorkload, idOf } from "../../src/bench/workload.js";
import { createEngine, type Engine, type EngineOptions, type Store } from "../../src/index.js";
import { expectEqual, STATE_BYTES } from "../harness/contender.js";

export const CALLERS = 64;
const AT_ONCE = 1_000;

/** A store with `size` entities for a backlog and a few more for ordinary calls, and a provider that can be down. */
export class Scene {
  readonly workload = defineWorkload("counter", 0);
  /** What the effect of `payment` does. */
  provider: () => unknown = () => {};
  /** A failed attempt is due again at once, so that a backlog of retries keeps its size. */
  readonly payment = this.workload.entity.action("pay", {
    prepare: () => ({ amount: 1 }),
    commit: async (state): Promise<{ state: Counter }> => {
      await this.provider();
      return { state: { ...state, count: state.count + 1 } };
    },
    retry: { attempts: 1_000_000, delayMs: 1, maxDelayMs: 1, withinMs: Infinity },
    timeoutMs: Infinity,
  });
  readonly size: number;
  readonly #store: Store;

  constructor(store: Store, size: number) {
    this.#store = store;
    this.size = size;
  }

  /** Unless the options say otherwise, the engine knows every action and recovers only when told to. */
  async withEngine<Result>(
    options: Partial<EngineOptions>,
    work: (engine: Engine) => Promise<Result>,
  ): Promise<Result> {
    const engine = await createEngine({
      store: this.#store,
      actions: [this.payment, this.workload.action, this.workload.update],
      recovery: false,
      limits: { waitingCalls: 2 * this.size + AT_ONCE },
      // Orphans and failed attempts are what is being measured.
      onError: (error: Error & { code?: string }) => {
        if (error.code !== "unknown-action" && error.code !== "effect-failed") console.error(error);
      },
      ...options,
    });
    try {
      return await work(engine);
    } finally {
      await engine.close();
    }
  }

  populate(): Promise<void> {
    return this.withEngine({}, (engine) => createEntities(engine, this.workload, this.size + CALLERS, STATE_BYTES));
  }

  leaveExpiredHolds(): Promise<void> {
    return this.#leave(async (engine, id) => (await engine.prepare(this.payment, id, undefined, { ttlMs: 1 })).ok);
  }

  /** The provider stays down afterwards. */
  leaveRetries(): Promise<void> {
    const outage = new Error("The provider is down.");
    this.provider = () => Promise.reject(outage);
    return this.#leave(async (engine, id) => {
      const outcome = await engine.apply(this.payment, id, undefined, { waitMs: 0 });
      return !outcome.ok && outcome.error.kind === "in-doubt";
    });
  }

  /** Makes a call for each entity of the backlog, and waits until what they left is due. */
  async #leave(call: (engine: Engine, id: string) => Promise<boolean>): Promise<void> {
    await this.withEngine({}, async (engine) => {
      let next = 0;
      const caller = async (): Promise<void> => {
        while (next < this.size) expectEqual("a call that builds the backlog", await call(engine, idOf(next++)), true);
      };
      await Promise.all(Array.from({ length: AT_ONCE }, caller));
    });
    await sleep(10);
  }
}
