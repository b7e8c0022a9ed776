/** A payment that waits for the buyer's bank, and a reminder for a checkout that was left open. */

import { type Engine, later, reject, unwrap, wait } from "earnest-store";
import { addItem, Checkout } from "./checkout.js";

const MINUTE_MS = 60_000;

/** Stands for 3-D Secure, with a buyer who never approves. */
export const authorize = Checkout.action("authorize", {
  prepare: () => ({ cents: 1_800 }),
  commit: (_checkout, _plan, { idempotencyKey }) =>
    wait({ url: `https://bank.example/approve/${idempotencyKey}` }, { withinMs: 60 * MINUTE_MS }),
  resume: (_checkout, _plan, { info, overdue }) => (overdue ? reject("abandoned") : wait(info)),
});

export const remind = Checkout.action("remind", {
  prepare: (checkout) => (checkout.status === "open" ? { to: "ann@example.com" } : reject("closed")),
  commit: (checkout, { to }) => ({ state: checkout, result: `reminded ${to}` }),
});

export async function leaveForLater(engine: Engine): Promise<void> {
  const open = (id: string) => [
    Checkout.create(id, { status: "open", items: [] }),
    addItem.on(id, { name: "Breakfast", cents: 1_800 }),
  ];
  const reminder = later(remind.on("c2001"), { inMs: 180 * MINUTE_MS, key: "remind:c2001" });
  unwrap(await engine.applyAll([...open("c2001"), reminder]));

  unwrap(await engine.applyAll(open("c2002")));
  const outcome = await engine.apply(authorize, "c2002");
  if (outcome.ok || outcome.error.kind !== "in-doubt") throw new Error("The payment should be waiting.");
  await engine.notify(outcome.error.ref, { type: "challenge.shown" });
}
