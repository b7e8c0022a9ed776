/** Each seat is an entity of its own, so that buyers of different seats never wait for each other. */

import { defineEntity, reject } from "earnest-store";
import type { Gateway } from "./gateway.js";

export interface Basket {
  seats: string[];
  /** The provider's token for a card, never its number. */
  card: string;
}

export interface OrderState extends Basket {
  status: "open" | "paid";
  chargeId?: string;
}

export const SEAT_IDS = [..."ABCDE"].flatMap((row) => Array.from({ length: 10 }, (_, index) => `${row}${index + 1}`));
export const SEAT_CENTS = 2_500;

export const Seat = defineEntity<{ soldTo: string | null }>("seat");
export const Order = defineEntity<OrderState>("order");

export const sell = Seat.update("sell", (seat, order: string) =>
  seat.soldTo === null ? { soldTo: order } : reject("sold"),
);

export const amend = Order.update("amend", (order, basket: Basket) =>
  order.status === "open" ? { ...order, ...basket } : reject("already-paid"),
);

/** The only effect in its group, and the last step, so it needs no undo. */
export function payAction(gateway: Gateway) {
  return Order.action("pay", {
    prepare: ({ status, card, seats }) =>
      status === "open" ? { card, cents: seats.length * SEAT_CENTS } : reject("already-paid"),
    async commit(order, plan, context) {
      const charge = await gateway.charge({ order: context.id, ...plan }, context);
      return charge.declined ? reject("declined") : { state: { ...order, status: "paid", chargeId: charge.id } };
    },
  });
}
