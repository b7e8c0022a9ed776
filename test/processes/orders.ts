/** Orders whose payment finishes later, with follow-ups, as a worker runs them. */

import { defineEntity, type Engine, later, reject, wait } from "earnest-store";
import type { Payment } from "./fake-bank.js";

export const Order = defineEntity<{ isPaid: boolean; shipments: number }>("order");
/** Made by a follow-up, or held for a while. */
export const Note = defineEntity<object>("note");

export const DEADLINE_MS = 300;
export const SHIPPING_DELAY_MS = 100;

export function orderActions(bankUrl: string) {
  async function ask(path: string, key: string, order: string): Promise<Payment["status"]> {
    const response = await fetch(new URL(path, bankUrl), { method: "POST", body: JSON.stringify({ key, order }) });
    return (await response.json()) as Payment["status"];
  }
  const retry = { attempts: 1_000, delayMs: 10, maxDelayMs: 200 };
  const ship = Order.update("ship", (order) => ({ ...order, shipments: order.shipments + 1 }));
  const pay = Order.action("pay", {
    prepare: () => null,
    async commit(_order, _plan, { id, idempotencyKey }) {
      await ask("/open", idempotencyKey, id);
      return wait(id, { withinMs: DEADLINE_MS });
    },
    async resume(order, _plan, { id, idempotencyKey, info, overdue }) {
      const status = await ask(overdue ? "/cancel" : "/look", idempotencyKey, id);
      if (status === "open") return wait(info);
      if (status === "cancelled") return reject("abandoned");
      return { state: { ...order, isPaid: true }, followUps: [later(ship.on(id), { inMs: SHIPPING_DELAY_MS })] };
    },
    retry,
  });
  const sendReceipt = Order.action("sendReceipt", {
    prepare: () => null,
    async commit(state, _plan, { id, idempotencyKey }) {
      await ask("/receipt", idempotencyKey, id);
      return { state };
    },
    retry,
  });
  return { pay, ship, sendReceipt };
}

export function orderCommands(engine: Engine, { pay, sendReceipt }: ReturnType<typeof orderActions>) {
  return {
    checkOut: (id: string) =>
      engine.applyAll([
        Order.create(id, { isPaid: false, shipments: 0 }),
        pay.on(id),
        later(sendReceipt.on(id), { key: `receipt ${id}` }),
      ]),
    notify: (key: string, event: number) => engine.notify(key, event, { waitMs: 20 }),
    remind: (key: string, at: number) => engine.applyAll([later(Note.create(key, {}), { at, key })]),
    cancel: (key: string) => engine.abort({ key }),
    hold: (id: string, ttlMs: number) => engine.prepareAll([Note.create(id, {})], { ttlMs }),
    extend: (ref: string, ttlMs: number) => engine.extend(ref, { ttlMs }),
  };
}
