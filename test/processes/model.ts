/** The entities and actions that the tests share with their workers. */

import { defineEntity, reject } from "earnest-store";
import type { Gateway } from "../../examples/booking/gateway.js";

export interface AccountState {
  /** Only transfers change it, so its total over all accounts is constant. */
  balance: number;
  /** What the gateway has charged on this account's behalf. */
  chargedCents: number;
}

export interface Bill {
  /** Unique to a step of a request: two charges for one order are a double charge. */
  order: string;
  card: string;
  cents: number;
  /** Sent to the process by itself, between the charge and its record. */
  signal?: "SIGKILL" | "SIGSTOP";
}

export const Account = defineEntity<AccountState>("account");
export const Seat = defineEntity<{ buyer: string | null }>("seat");

export const move = Account.update("move", (state, amount: number) =>
  state.balance + amount < 0 ? reject("funds") : { ...state, balance: state.balance + amount },
);

export const take = Seat.update("take", (seat, buyer: string) => (seat.buyer === null ? { buyer } : reject("sold")));

export function chargeAction(gateway: Gateway, attempts = 1_000) {
  return Account.action("charge", {
    prepare: (_state, bill: Bill) => bill,
    async commit(state, { signal, ...bill }, context) {
      const charge = await gateway.charge(bill, context);
      if (charge.declined) return reject("declined");
      // Stopped from here, it cannot be inside a write to SQLite, whose lock would keep every other process out too.
      if (signal === "SIGKILL" || (signal === "SIGSTOP" && context.attempt === 1)) process.kill(process.pid, signal);
      return { state: { ...state, chargedCents: state.chargedCents + bill.cents }, result: { pid: process.pid } };
    },
    undo: (_state, _bill, context) => gateway.reverse(context.commitKey, context),
    retry: { attempts, delayMs: 10, maxDelayMs: 200 },
  });
}
