import type { Clock } from "../../base/clock.js";
import type { EngineEvents } from "../runtime/events.js";
import type { Lifecycle } from "../runtime/lifecycle.js";
import type { IndexKeeper } from "./keeper.js";

export interface BackgroundNeeds {
  readonly clock: Clock;
  readonly events: EngineEvents;
  readonly lifecycle: Lifecycle;
}

/** Between two rounds nothing of this is under way, so a process whose own work is done can exit. */
const PAUSE_MS = 5;

/** Moves an engine's indexes on, one step at a time and in turn, so that a `find` has little left to catch up. */
export class IndexBackground {
  readonly #needs: BackgroundNeeds;
  readonly #keepers: () => readonly IndexKeeper[];
  /** When each last had no more to do. One that has more is absent. */
  readonly #restedAt = new WeakMap<IndexKeeper, number>();
  #everyMs: number | undefined;
  #turn = 0;
  #isRunning = false;
  #cancelTimer: (() => void) | undefined;

  constructor(needs: BackgroundNeeds, keepers: () => readonly IndexKeeper[]) {
    this.#needs = needs;
    this.#keepers = keepers;
  }

  start(everyMs: number): void {
    this.#everyMs = everyMs;
    this.schedule();
  }

  stop(): void {
    this.#everyMs = undefined;
    this.#cancelTimer?.();
  }

  /** Sets the timer for the index that is due first. Call it when the indexes have changed. */
  schedule(): void {
    const everyMs = this.#everyMs;
    const keepers = this.#keepers();
    if (everyMs === undefined || this.#isRunning) return;
    this.#cancelTimer?.();
    const now = this.#needs.clock.now();
    const first = this.#turn % keepers.length;
    let next: { keeper: IndexKeeper; inMs: number } | undefined;
    for (const keeper of [...keepers.slice(first), ...keepers.slice(0, first)]) {
      const restedAt = this.#restedAt.get(keeper) ?? Infinity;
      // After the clock has been set back, it is due at once.
      const inMs = restedAt > now ? 0 : Math.max(0, restedAt + everyMs - now);
      if (next === undefined || inMs < next.inMs) next = { keeper, inMs };
    }
    if (next === undefined) return;
    const { keeper, inMs } = next;
    this.#turn = keepers.indexOf(keeper) + 1;
    this.#cancelTimer = this.#needs.clock.after(Math.max(PAUSE_MS, inMs), () => void this.#run(keeper), true);
  }

  /** Those that rest wake together. An idle engine then has one steady timer, which a manual clock can skip. */
  async #run(first: IndexKeeper): Promise<void> {
    const { clock, lifecycle } = this.#needs;
    const isResting = (keeper: IndexKeeper): boolean => this.#restedAt.has(keeper);
    const round = isResting(first) ? this.#keepers().filter(isResting) : [first];
    this.#isRunning = true;
    lifecycle.recoveries.enter();
    const done: IndexKeeper[] = [];
    for (const keeper of round) {
      // A reload may have replaced it meanwhile.
      if (!lifecycle.isOpen() || !this.#keepers().includes(keeper)) continue;
      if (await this.#step(keeper)) this.#restedAt.delete(keeper);
      else done.push(keeper);
    }
    lifecycle.recoveries.leave();
    this.#isRunning = false;
    const now = clock.now();
    for (const keeper of done) this.#restedAt.set(keeper, now);
    this.schedule();
  }

  /** Whether it has more to do. A process that was overtaken leaves the work to the other for now. */
  async #step(keeper: IndexKeeper): Promise<boolean> {
    const { events, lifecycle } = this.#needs;
    const result = await keeper.step(true).catch((error: unknown) => {
      if (!lifecycle.hasStopped()) events.emit("error", error);
    });
    return result === "moved" && keeper.hasBacklog;
  }
}
