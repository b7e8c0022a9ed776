/** The part of Stripe's API that the shop uses, and the bank's page for 3-D Secure. */

import { randomBytes } from "node:crypto";
import { type Context, Hono } from "hono";
import type Stripe from "stripe";
import type { Webhook } from "./webhooks.js";

export const CARDS = {
  good: "pm_card_visa",
  declined: "pm_card_visa_chargeDeclined",
  secure: "pm_card_threeDSecure2Required",
  slowRefund: "pm_card_pendingRefund",
};

interface Intent extends Pick<Stripe.PaymentIntent, "id" | "object" | "amount" | "status" | "metadata"> {
  payment_method: string;
  next_action: { type: "redirect_to_url"; redirect_to_url: { url: string; return_url: string } } | null;
}
type Refund = Pick<Stripe.Refund, "id" | "object" | "amount" | "status" | "metadata" | "payment_intent">;

const newId = (prefix: string) => `${prefix}_${randomBytes(12).toString("hex")}`;

const refuse = (c: Context, status: 400 | 402 | 404, code: string) =>
  c.json({ error: { type: status === 402 ? "card_error" : "invalid_request_error", code, message: code } }, status);

async function formOf(c: Context) {
  const form = Object.fromEntries(new URLSearchParams(await c.req.text()));
  const pairs = Object.entries(form).filter(([name]) => name.startsWith("metadata["));
  return { form, metadata: Object.fromEntries(pairs.map(([name, value]) => [name.slice(9, -1), value])) };
}

export function fakeStripe(onWebhook: (webhook: Webhook) => unknown) {
  const intents = new Map<string, Intent>();
  const refunds = new Map<string, Refund>();
  const app = new Hono();

  function emit(type: string, object: object): void {
    onWebhook({ id: newId("evt"), type, data: { object: structuredClone(object) } });
  }

  function move(intent: Intent, status: Intent["status"]): Intent {
    intent.status = status;
    if (status !== "requires_action") intent.next_action = null;
    emit(`payment_intent.${status === "requires_payment_method" ? "payment_failed" : status}`, intent);
    return intent;
  }

  app.post("/v1/payment_intents", async (c) => {
    const { form, metadata } = await formOf(c);
    const { payment_method = "", return_url = "" } = form;
    if (!Object.values(CARDS).includes(payment_method)) return refuse(c, 400, "resource_missing");
    const [id, amount] = [newId("pi"), Number(form.amount)];
    const redirect_to_url = { url: new URL(`/bank/${id}`, c.req.url).href, return_url };
    const next_action = { type: "redirect_to_url" as const, redirect_to_url };
    const status = "requires_action";
    const intent: Intent = { id, object: "payment_intent", amount, status, metadata, payment_method, next_action };
    intents.set(id, intent);
    if (payment_method !== CARDS.declined) {
      return c.json(move(intent, payment_method === CARDS.secure ? "requires_action" : "succeeded"));
    }
    move(intent, "requires_payment_method");
    return refuse(c, 402, "card_declined");
  });

  app.get("/v1/:kind{payment_intents|refunds}/:id", (c) => {
    const found = (c.req.param("kind") === "refunds" ? refunds : intents).get(c.req.param("id"));
    return found ? c.json(found) : refuse(c, 404, "resource_missing");
  });

  app.post("/v1/payment_intents/:id/cancel", (c) => {
    const intent = intents.get(c.req.param("id"));
    if (!intent) return refuse(c, 404, "resource_missing");
    const isOver = intent.status === "succeeded" || intent.status === "canceled";
    return isOver ? refuse(c, 400, "payment_intent_unexpected_state") : c.json(move(intent, "canceled"));
  });

  app.post("/v1/refunds", async (c) => {
    const { form, metadata } = await formOf(c);
    const intent = intents.get(form.payment_intent ?? "");
    if (intent?.status !== "succeeded") return refuse(c, 400, "resource_missing");
    if ([...refunds.values()].some((refund) => refund.payment_intent === intent.id && refund.status !== "failed")) {
      return refuse(c, 400, "charge_already_refunded");
    }
    const status = intent.payment_method === CARDS.slowRefund ? "pending" : "succeeded";
    const { id: payment_intent, amount } = intent;
    const refund: Refund = { id: newId("re"), object: "refund", amount, status, metadata, payment_intent };
    refunds.set(refund.id, refund);
    emit("refund.created", refund);
    return c.json(refund);
  });

  // Opening the page passes the bank's check, or with `?fail` fails it.
  app.get("/bank/:id", (c) => {
    const intent = intents.get(c.req.param("id"));
    const returnUrl = intent?.next_action?.redirect_to_url.return_url;
    if (!intent || !returnUrl) return c.text("This payment is over.", 410);
    move(intent, c.req.query("fail") === undefined ? "succeeded" : "requires_payment_method");
    return c.redirect(returnUrl);
  });

  function endRefunds(status: "succeeded" | "failed"): void {
    for (const refund of refunds.values()) {
      if (refund.status === "pending") emit("refund.updated", Object.assign(refund, { status }));
    }
  }

  return { app, intents, refunds, endRefunds };
}
