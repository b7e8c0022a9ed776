/** The clients of Stripe and of a mail service. This is the only part of the shop that knows they are fakes. */

import { retryAfter } from "earnest-store";
import Stripe from "stripe";

export interface Mail {
  to: string;
  text: string;
}

export type Providers = ReturnType<typeof providersAt>;

export function providersAt(port: number, webhookSecret: string) {
  const stripe = new Stripe("sk_test_fake", {
    host: "127.0.0.1",
    port,
    protocol: "http",
    telemetry: false,
    // The engine retries, and its time-out of a minute should not come before the SDK's.
    maxNetworkRetries: 0,
    timeout: 20_000,
  });

  async function sendMail(mail: Mail, { idempotencyKey, signal }: { idempotencyKey: string; signal: AbortSignal }) {
    const response = await fetch(`http://127.0.0.1:${port}/mail`, {
      method: "POST",
      headers: { "Content-Type": "application/json", "Idempotency-Key": idempotencyKey },
      body: JSON.stringify(mail),
      signal,
    });
    const text = await response.text();
    if (!response.ok) throw new Error(`The mailer answered ${response.status}: ${text}`);
  }

  return { stripe, webhookSecret, sendMail };
}

/** Throws the error on, but in such a way that Stripe's rate limit uses up none of the attempts. */
export function slowDown(error: unknown): never {
  throw error instanceof Stripe.errors.StripeRateLimitError ? retryAfter(2_000, error) : error;
}
