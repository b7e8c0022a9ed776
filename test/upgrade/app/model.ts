import { createEngine, defineEntity, type Engine, type EngineOptions, type RetryOptions, reject } from "earnest-store";
import { z } from "zod";
import { charge, type Payment, refund, warehouse } from "./provider.js";
import { store } from "./settings.js";

export const Order = defineEntity<{ paid: number }>("order");
export const Box = defineEntity<{ contents: unknown }>("box");
export const Wallet = defineEntity("wallet", {
  schema: z.object({ cents: z.number(), currency: z.string().default("EUR") }),
  version: 2,
  migrate: (old) => ({ cents: (old as { euros: number }).euros * 100 }),
});

function payment(name: string, retry: RetryOptions) {
  return Order.action(name, {
    prepare: (_order, args: Payment) => args,
    async commit(order, plan, context) {
      const id = await charge(plan, context);
      return id === undefined ? reject("declined") : { state: { paid: order.paid + plan.cents }, result: id };
    },
    undo: (_order, plan, context) => refund(plan, context),
    retry,
  });
}

export const pay = payment("pay", { delayMs: 60_000 });
export const payOnce = payment("payOnce", { attempts: 1 });
export const payOrUndo = payment("payOrUndo", { attempts: 1, exhausted: "undo" });
export const payEagerly = payment("payEagerly", { attempts: 1_000, delayMs: 5, maxDelayMs: 20 });

export const crash = Order.update("crash", (): { paid: number } => {
  throw new Error("A mistake in an update.");
});

/** Its arguments differ before and after their schema, and a key must stay bound to the same form of them. */
export const topUp = Wallet.update("topUp", (wallet, args) => ({ ...wallet, cents: wallet.cents + args.amount }), {
  args: z.object({ amount: z.number().transform((euros) => euros * 100), source: z.string().default("cash") }),
});

/** Stores its arguments as the plan, the state and the result. */
export const fill = Box.action("fill", {
  prepare: (_box, args: { contents: unknown }) => args,
  commit: (_box, plan) => ({ state: plan, result: plan }),
});

export function openEngine(options: Partial<EngineOptions>): Promise<Engine> {
  const actions = [pay, payOnce, payOrUndo, payEagerly, crash, topUp, fill];
  return createEngine({ store, actions, resources: [warehouse], recovery: false, ...options });
}
