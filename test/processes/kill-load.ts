/** Keeps workers busy with transfers, charges, orders and carts, and kills them at random. */

import { setTimeout as sleep } from "node:timers/promises";
import type { Engine, GroupCommitted } from "earnest-store";
import { DECLINED_CARD, GOOD_CARD } from "../../examples/booking/fake-gateway.js";
import { Child } from "../support/processes.js";
import type { CartLoad } from "./cart-load.js";
import type { OrderLoad } from "./order-load.js";
import type { StepSpec, WorkerApi, WorkerSettings } from "./worker.js";

export const ACCOUNT_IDS = Array.from({ length: 300 }, (_, index) => `account-${index}`);
const WORKERS = 3;
const CALLS_PER_WORKER = 8;
const ORDER_CALLS_PER_WORKER = 4;
const CART_CALLS_PER_WORKER = 4;
const MAX_LIFE_MS = 100;
/** On a starved machine locks and connections time out. That is no fault if nothing is lost, which the audit checks. */
const OUTAGE = /^store-busy:|^effect-failed:.*fetch failed/;
/** Carts are meant to park, and no other action has only one attempt. */
const PARKED_CART = /^parked:.*No more attempts are allowed after attempt 1:/;
/** The till loses some replies on purpose. A worker that is taken over before it can park the cart reports the loss itself. */
const LOST_REPLY = /^effect-failed:.*The gateway answered 502: The reply was lost\.$/;
const EXPECTED = [OUTAGE, PARKED_CART, LOST_REPLY];

export interface Request {
  readonly key: string;
  readonly method: "apply" | "prepareAndCommit";
  readonly steps: StepSpec[];
}

export interface LoadOptions {
  /** Only reads: recovery is left to the workers. */
  readonly observer: Engine;
  readonly script: string;
  readonly settings: WorkerSettings;
  readonly orders: OrderLoad;
  readonly carts: CartLoad;
  readonly kills: number;
  readonly onKill?: (count: number) => void;
}

const below = (limit: number): number => Math.floor(Math.random() * limit);

export class KillLoad {
  readonly acknowledged: { request: Request; outcome: GroupCommitted }[] = [];
  readonly errors: string[] = [];
  kills = 0;
  /** Kills after which the store showed an unfinished transaction of the victim's. */
  killsMidTransaction = 0;
  readonly #options: LoadOptions;
  /** Requests that got no answer. Another worker gets them again, with the same key. */
  readonly #unanswered: Request[] = [];
  #started = 0;
  #requests = 0;

  constructor(options: LoadOptions) {
    this.#options = options;
  }

  async run(): Promise<void> {
    const lanes = Array.from({ length: WORKERS }, async () => {
      while (this.#started < this.#options.kills && this.errors.length === 0) await this.#liveAndDie(this.#started++);
    });
    for (const lane of await Promise.allSettled(lanes)) if (lane.status === "rejected") throw lane.reason;
  }

  noteErrors(text: string): void {
    this.errors.push(
      ...text.split("\n").filter((line) => line !== "" && !EXPECTED.some((expected) => expected.test(line))),
    );
  }

  async #liveAndDie(life: number): Promise<void> {
    const { script, settings, observer, orders, carts, onKill } = this.#options;
    const worker = new Child<WorkerApi>(script, settings);
    await worker.ready;
    const callers = Array.from({ length: CALLS_PER_WORKER }, () => {
      const first = this.#call(worker, life);
      const last = first.then(async () => {
        while (worker.alive) await this.#call(worker, life);
      });
      return { first, last };
    });
    const keepCalling = (load: OrderLoad | CartLoad, length: number) =>
      Array.from({ length }, async () => {
        while (worker.alive) await load.call(worker).catch((error: Error) => this.errors.push(error.message));
      });
    const shoppers = [...keepCalling(orders, ORDER_CALLS_PER_WORKER), ...keepCalling(carts, CART_CALLS_PER_WORKER)];
    // Counting from its first answers means that it dies at work, however slow the machine is.
    await Promise.all(callers.slice(0, 2).map(({ first }) => first));
    await sleep(below(MAX_LIFE_MS));
    if (!worker.alive) this.errors.push("A worker ended by itself.");
    await worker.kill();

    const unfinished = await observer.transactions({ status: ["prepared", "committing", "undoing"], limit: 1_000 });
    if (unfinished.items.some(({ meta }) => meta === life)) this.killsMidTransaction++;
    await Promise.all([...callers.map(({ last }) => last), ...shoppers]);
    this.noteErrors(worker.stderr);
    this.kills++;
    onKill?.(this.kills);
  }

  async #call(worker: Child<WorkerApi>, life: number): Promise<void> {
    const request = this.#unanswered.shift() ?? this.#newRequest();
    const options = { key: request.key, meta: life, ttlMs: 1_000, waitMs: 50 };
    try {
      const outcome = await worker.call(request.method, request.steps, options);
      if (outcome.ok) this.acknowledged.push({ request, outcome });
      else if (!["rejected", "pending", "expired", "in-doubt"].includes(outcome.error.kind)) {
        this.errors.push(outcome.error.message);
      }
    } catch (error) {
      const { code, message } = error as NodeJS.ErrnoException;
      if (code !== "died" && code !== "store-busy") this.errors.push(message);
      // Most clients never come back, which leaves their work to recovery alone.
      else if (below(3) === 0) this.#unanswered.push(request);
    }
  }

  #newRequest(): Request {
    const key = `request-${++this.#requests}`;
    const index = below(ACCOUNT_IDS.length);
    const from = ACCOUNT_IDS[index] as string;
    const to = ACCOUNT_IDS[(index + 1 + below(ACCOUNT_IDS.length - 1)) % ACCOUNT_IDS.length] as string;
    const amount = 1 + below(300);
    const debit = { id: from, move: -amount };
    const credit = { id: to, move: amount };
    const fee = (id: string, card = GOOD_CARD) => ({ id, charge: { order: `${key} ${id}`, card, cents: amount } });
    const shapes = [
      [debit, credit],
      [fee(from)],
      [debit, fee(from), fee(to), credit],
      [debit, fee(from), fee(to, DECLINED_CARD), credit],
    ];
    return { key, method: below(3) === 0 ? "prepareAndCommit" : "apply", steps: shapes[below(4)] as StepSpec[] };
  }
}
