/** A running instance of the app, on the real clock and with recovery in the background. */

import { type EarnestError, type Engine, unwrap } from "earnest-store";
import { Order, openEngine, payEagerly } from "./model.js";
import { type Payment, provider, record } from "./provider.js";
import { everyItem } from "./survey.js";

const BUSY_ORDERS = 8;
const CALLERS = 4;

const errors: string[] = [];
let engine: Engine;
let callers: Promise<void>[] = [];
let isStopping = false;

function note(error: unknown): void {
  // The provider fails on purpose, and a crowded machine may keep SQLite locked for long.
  if (!["effect-failed", "store-busy"].includes((error as EarnestError).code)) errors.push(String(error));
}

/** Payments, retries and undone groups, on the same few orders as every other instance. */
async function keepCalling(caller: number): Promise<void> {
  const payFor = (turn: number, card: Payment["card"]) =>
    payEagerly.on(`busy-${turn % BUSY_ORDERS}`, { card, cents: 1 });
  for (let turn = caller; !isStopping; turn++) {
    const steps = [payFor(turn, turn % 3 === 0 ? "flaky" : "good")];
    if (turn % 5 < 2) steps.push(payFor(turn + 3, turn % 5 === 0 ? "declined" : "good"));
    const outcome = await engine.applyAll(steps, { waitMs: 100 }).catch(note);
    if (outcome?.ok) record({ what: "acknowledged", ref: outcome.ref });
  }
}

export const loadCommands = {
  async open(): Promise<void> {
    engine = await openEngine({ leaseMs: 2_000, recovery: { everyMs: 50 }, onError: note });
  },
  async createOrders(others: string[]): Promise<void> {
    const busy = Array.from({ length: BUSY_ORDERS }, (_, index) => `busy-${index}`);
    unwrap(await engine.applyAll([...busy, ...others].map((id) => Order.create(id, { paid: 0 }))));
  },
  startLoad(): void {
    callers = Array.from({ length: CALLERS }, (_, caller) => keepCalling(caller));
  },
  async stopLoad(): Promise<void> {
    isStopping = true;
    await Promise.all(callers);
  },
  payWith: (id: string, options: { revision: number } | { key: string }) =>
    engine.apply(payEagerly, id, { card: "good", cents: 1 }, { ...options, waitMs: 60_000 }),
  hang(id: string): void {
    provider.hasOutage = true;
    void engine.apply(payEagerly, id, { card: "hangs", cents: 1 }).catch(note);
  },
  errors: () => errors,
  isSettled: async () =>
    (await engine.transactions({ status: ["prepared", "committing", "undoing", "parked"] })).items.length === 0,
  books: async () => ({
    orders: await everyItem((page) => engine.list(Order, page)),
    committed: (await everyItem((page) => engine.transactions({ status: "committed", ...page }))).map(({ ref }) => ref),
  }),
};
