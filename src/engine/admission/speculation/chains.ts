/**
 * A call hands its turn on as soon as its last write is sent. The next call builds on what that write will leave, so a
 * run of calls on one entity shares a batch. If one write of such a chain fails, so do the later ones.
 */

import type { Clock } from "../../../base/clock.js";
import type { Write } from "../../../store/contract.js";
import type { TransactionWriter } from "../../commit/transaction-writer.js";
import type { Settings } from "../../runtime/settings.js";
import { pollDelayMs } from "../../runtime/wait-budget.js";
import type { QueuePlace } from "../queue-place.js";
import { type Request, soleTarget } from "../request.js";
import type { Turns } from "../turns.js";
import { entityAfter } from "./last-write-cache.js";
import type { Prediction } from "./speculation.js";

/** Bounds the work that one lost race wastes, and how long a burst of calls keeps the event loop. */
const MAX_CHAIN_LENGTH = 256;
/** Calls that hand an entity on never leave it free, so now and then they pause to let other processes in. */
const COURTESY_EVERY_MS = 500;
/** What another process needs, beyond noticing, to read the entity and write. */
const COURTESY_MS = 5;

export interface ChainsNeeds {
  readonly clock: Clock;
  readonly turns: Pick<Turns, "leader">;
  readonly settings: Pick<Settings, "ignoreStoreClock">;
}

interface Chain {
  length: number;
  isBroken: boolean;
}

/** What an entity will be if a write that has been sent succeeds. */
interface Forecast extends Required<Prediction> {
  readonly chain: Chain;
}

/** An entity that calls are handing on. */
class HotEntity {
  forecast: Forecast | undefined;
  /** A chain that takes longer to build than other processes leave between their writes would lose every time. */
  chainLimit = MAX_CHAIN_LENGTH;
  /** Since when calls have handed the entity on without a pause, and how many. */
  busySince = Infinity;
  handOvers = 0;
}

/** The entities that this engine's calls are handing on, by name. */
export class Chains {
  readonly #needs: ChainsNeeds;
  readonly #byName = new Map<string, HotEntity>();

  constructor(needs: ChainsNeeds) {
    this.#needs = needs;
  }

  find(name: string): HotEntity | undefined {
    return this.#byName.get(name);
  }

  noteHandOver(name: string, forecast: Forecast): void {
    const hot = this.#byName.get(name) ?? new HotEntity();
    // The first is often the only one, and needs no look at the clock.
    if (++hot.handOvers === 2) hot.busySince = this.#needs.clock.now();
    hot.forecast = forecast;
    this.#byName.set(name, hot);
  }

  /** The forecast's write has been answered. An entity that nobody wants any longer is forgotten. */
  retire(name: string, forecast: Forecast | undefined): void {
    const hot = this.#byName.get(name);
    if (hot === undefined) return;
    if (hot.forecast === forecast) hot.forecast = undefined;
    if (hot.forecast === undefined && this.#needs.turns.leader(name) === undefined) this.#byName.delete(name);
  }

  /** How long to leave the entity free now, if at all. */
  courtesyMs({ busySince, handOvers }: HotEntity): number {
    const busyMs = this.#needs.clock.now() - busySince;
    // A test's clock may never move again.
    if (busyMs < COURTESY_EVERY_MS || this.#needs.settings.ignoreStoreClock) return 0;
    return pollDelayMs(busyMs / Math.max(1, handOvers - 2)) + COURTESY_MS;
  }
}

/** One call's link in a chain. */
export class ChainLink {
  readonly #chains: Chains;
  readonly #request: Request;
  readonly #place: QueuePlace;
  #chain: Chain | undefined;
  /** What this call left for the next. */
  #forecast: Forecast | undefined;

  constructor(chains: Chains, request: Request, place: QueuePlace) {
    this.#chains = chains;
    this.#request = request;
    this.#place = place;
  }

  /** The forecast to build on, or else a promise if writes are under way that a read would only lose a race with. */
  forecast(): Forecast | Promise<undefined> | undefined {
    this.#chain = undefined;
    for (const name of this.#place.names) {
      const hot = this.#chains.find(name);
      if (hot?.forecast === undefined) continue;
      const { chain } = hot.forecast;
      const isFull = chain.length >= hot.chainLimit;
      if (!soleTarget(this.#request) || chain.isBroken || isFull || this.#chains.courtesyMs(hot) > 0) {
        return this.#awaitForecasts(hot, isFull);
      }
      this.#chain = chain;
      return hot.forecast;
    }
    return undefined;
  }

  /** Has the turn pass on as soon as the transaction's last write is on its way. */
  handOnAfter(writer: TransactionWriter): void {
    const [name] = this.#place.names;
    if (name === undefined || !soleTarget(this.#request)) return;
    const handOn = (write: Write, written: Promise<boolean>): void => {
      // Most entities are wanted by one call at a time, and need no forecast.
      if (this.#chain === undefined && !this.#place.hasFollowers) return;
      this.#chain ??= { length: 0, isBroken: false };
      this.#chain.length++;
      this.#forecast = { entity: entityAfter(write, writer.builder.bases, 0), written, chain: this.#chain };
      this.#chains.noteHandOver(name, this.#forecast);
      this.#place.leave();
    };
    writer.onLastWrite = handOn;
  }

  break(): void {
    if (this.#chain) this.#chain.isBroken = true;
  }

  lostRace(): void {
    this.break();
    this.end();
    const [name] = this.#place.names;
    const hot = name === undefined ? undefined : this.#chains.find(name);
    if (hot && this.#chain) hot.chainLimit = Math.max(1, Math.min(hot.chainLimit, this.#chain.length >> 2));
  }

  end(): void {
    for (const name of this.#place.names) this.#chains.retire(name, this.#forecast);
  }

  async #awaitForecasts(hot: HotEntity, isFull: boolean): Promise<undefined> {
    const [first] = await Promise.allSettled(
      this.#place.names.map((name) => this.#chains.find(name)?.forecast?.written),
    );
    if (isFull && first?.status === "fulfilled" && first.value) {
      hot.chainLimit = Math.min(hot.chainLimit * 2, MAX_CHAIN_LENGTH);
    }
    const pauseMs = this.#chains.courtesyMs(hot);
    if (pauseMs === 0) return undefined;
    hot.handOvers = 0;
    hot.busySince = Infinity;
    await this.#request.budget.sleep(pauseMs, this);
    return undefined;
  }
}
