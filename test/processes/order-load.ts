/** Checkouts, webhooks, reminders and holds. What follows from a call goes to whichever worker is alive by then. */

import { setTimeout as sleep } from "node:timers/promises";
import type { Child } from "../support/processes.js";
import type { FakeBank } from "./fake-bank.js";
import { DEADLINE_MS } from "./orders.js";
import type { WorkerApi } from "./worker.js";

type Task = (worker: Child<WorkerApi>) => Promise<void>;

const below = (limit: number): number => Math.floor(Math.random() * limit);

export class OrderLoad {
  /** An event is its place in this list. Without an answer, the worker died. */
  readonly deliveries: { key: string; answer?: string }[] = [];
  readonly reminders: { key: string; at: number; origin?: string; cancel?: string }[] = [];
  readonly extensions: { ref: string; expiresAt: number }[] = [];
  readonly #ready: Task[] = [];
  #requests = 0;

  constructor(bank: FakeBank) {
    bank.onOpen = (key, payment) => {
      const deliver: Task = (worker) => this.#deliver(worker, key);
      if (below(3) === 0) this.#ready.push(deliver);
      if (below(4) === 0) return;
      const pay = () => {
        if (payment.status === "open") payment.status = "paid";
        for (let count = below(3); count > 0; count--) this.#ready.push(deliver);
      };
      setTimeout(pay, below(DEADLINE_MS * 1.5));
    };
  }

  async call(worker: Child<WorkerApi>): Promise<void> {
    const task = this.#ready.shift();
    try {
      await (task ? task(worker) : this.#begin(worker));
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      if (code !== "died" && code !== "store-busy") throw error;
    }
    // New work is paced, so that recovery keeps up with what it leaves behind.
    if (!task) await sleep(below(30));
  }

  #after(delayMs: number, task: Task): void {
    setTimeout(() => this.#ready.push(task), Math.max(0, delayMs));
  }

  async #begin(worker: Child<WorkerApi>): Promise<void> {
    const number = ++this.#requests;
    if (number % 4 === 0) return this.#remind(worker, `reminder-${number}`);
    if (number % 4 === 1) return this.#hold(worker, `hold-${number}`);
    const outcome = await worker.call("checkOut", `order-${number}`);
    if (!outcome.ok && !["in-doubt", "rejected"].includes(outcome.error.kind)) throw new Error(outcome.error.message);
  }

  async #deliver(worker: Child<WorkerApi>, key: string): Promise<void> {
    const delivery: (typeof this.deliveries)[number] = { key };
    try {
      const outcome = await worker.call("notify", key, this.deliveries.push(delivery) - 1);
      delivery.answer = outcome.ok ? "ok" : outcome.error.kind;
    } finally {
      if ((delivery.answer ?? "pending") === "pending") this.#after(50, (next) => this.#deliver(next, key));
    }
  }

  async #remind(worker: Child<WorkerApi>, key: string): Promise<void> {
    const delayMs = below(200);
    const reminder: (typeof this.reminders)[number] = { key, at: Date.now() + delayMs };
    this.reminders.push(reminder);
    if (below(3) > 0) {
      this.#after(below(delayMs * 2), async (next) => {
        reminder.cancel = "unanswered";
        const outcome = await next.call("cancel", key);
        reminder.cancel = outcome.ok ? "ok" : outcome.error.kind;
      });
    }
    const outcome = await worker.call("remind", key, reminder.at);
    if (!outcome.ok) throw new Error(outcome.error.message);
    reminder.origin = outcome.ref;
  }

  async #hold(worker: Child<WorkerApi>, id: string): Promise<void> {
    const isRace = below(2) === 0;
    const held = await worker.call("hold", id, isRace ? 50 : 1_000);
    if (!held.ok) throw new Error(held.error.message);
    if (isRace) await sleep(Math.max(0, held.expiresAt - Date.now() - below(20)));
    const outcome = await worker.call("extend", held.ref, 1_500);
    if (outcome.ok) this.extensions.push(outcome);
    else if (outcome.error.kind !== "expired") throw new Error(outcome.error.message);
  }
}
