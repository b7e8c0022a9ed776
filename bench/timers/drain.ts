import { systemClock } from "../../src/base/clock.js";
import { audit } from "../../src/bench/audit.js";
import { defineWorkload, idOf, type Workload } from "../../src/bench/workload.js";
import { createEngine, type Engine, later, type Store, unwrap } from "../../src/index.js";
import { expectEqual, expectNone } from "../harness/contender.js";
import { applyInGroups, createAll, inParallel } from "./shop.js";
import { measureTurn, type Turn } from "./turn.js";

/** The default of `recovery.concurrency`. */
export const CONCURRENCY = 32;
const HOUR_MS = 3_600_000;

/** An effect that lets only so many through. Holding the rest is what pauses a drain while the direct calls have their turn. */
class Turnstile {
  inFlight = 0;
  mostInFlight = 0;
  passed = 0;
  #allowed = 0;
  readonly #held: (() => void)[] = [];
  #onUsedUp = (): void => {};

  async pass(): Promise<void> {
    this.mostInFlight = Math.max(this.mostInFlight, ++this.inFlight);
    while (this.passed >= this.#allowed) await new Promise<void>((resolve) => this.#held.push(resolve));
    this.inFlight--;
    if (++this.passed === this.#allowed) this.#onUsedUp();
  }

  /** Resolves once they have all passed. */
  allow(count: number): Promise<void> {
    this.#allowed += count;
    for (const release of this.#held.splice(0)) release();
    return new Promise((resolve) => {
      this.#onUsedUp = resolve;
    });
  }
}

/** Entities, and an action that adds 1 to one of them behind a turnstile. */
function defineLane(name: string) {
  const workload: Workload = defineWorkload(name, 0);
  const turnstile = new Turnstile();
  const action = workload.entity.action("send", {
    prepare: () => ({ amount: 1 }),
    async commit(state, { amount }) {
      await turnstile.pass();
      return { state: { ...state, count: state.count + amount } };
    },
  });
  return { workload, turnstile, action };
}

/** Follow-ups that are all due, and as many direct calls of the same action on other entities of the same store. */
export class Drain {
  readonly #scheduled = defineLane("scheduled");
  readonly #direct = defineLane("direct");
  readonly #store: Store;
  readonly #size: number;
  #engine: Engine | undefined;

  constructor(store: Store, size: number) {
    this.#store = store;
    this.#size = size;
  }

  /** This engine's clock is an hour behind, so that it starts none of them itself. */
  async seed(): Promise<void> {
    const at = Date.now() - HOUR_MS / 2;
    const clock = { ...systemClock, now: () => Date.now() - HOUR_MS };
    const { action } = this.#scheduled;
    await using engine = await createEngine({ store: this.#store, actions: [action], clock, recovery: false });
    for (const { workload } of [this.#scheduled, this.#direct]) await createAll(engine, workload.entity, this.#size);
    await applyInGroups(engine, this.#size, (index) => later(action.on(idOf(index)), { at }));
  }

  async followUps(count: number): Promise<Turn> {
    await this.#open();
    return measureTurn(() => this.#scheduled.turnstile.allow(count).then(() => count));
  }

  async directCalls(count: number): Promise<Turn> {
    const engine = await this.#open();
    const { turnstile, action } = this.#direct;
    const first = turnstile.passed;
    void turnstile.allow(count);
    return measureTurn(async () => {
      await inParallel(count, CONCURRENCY, async (i) => unwrap(await engine.apply(action, idOf(first + i))));
      return count;
    });
  }

  /** Checks that each ran once, and answers with the most effects of follow-ups that were ever in flight. */
  async finish(): Promise<number> {
    await (await this.#open()).close();
    await using engine = await createEngine({ store: this.#store, recovery: false });
    expectEqual("the follow-ups left", (await engine.followUps({ limit: 1 })).items.length, 0);
    const commits = new Uint32Array(this.#size).fill(1);
    for (const { workload, turnstile } of [this.#scheduled, this.#direct]) {
      const extraEffects = turnstile.passed + turnstile.inFlight - this.#size;
      expectNone((await audit(engine, workload, { commits, extraEffects })).problems);
    }
    return this.#scheduled.turnstile.mostInFlight;
  }

  async #open(): Promise<Engine> {
    this.#engine ??= await createEngine({ store: this.#store, actions: [this.#scheduled.action, this.#direct.action] });
    return this.#engine;
  }
}
