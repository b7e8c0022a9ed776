/** The client of a gateway that charges cards and books rooms. Yours would be your providers' SDKs. */

import { retryAfter } from "earnest-store";

/** How long the gateway promises to remember an idempotency key. Look up your provider's figure. */
export const KEY_LIFETIME_MS = 6 * 3_600_000;

/** An effect's context fits this, so an action passes it on as it is. */
export interface CallOptions {
  readonly idempotencyKey: string;
  readonly signal?: AbortSignal;
}

export type Reply = { declined: false; id: string } | { declined: true };

export interface Gateway {
  charge(request: { order: string; card: string; cents: number }, options: CallOptions): Promise<Reply>;
  book(request: { order: string; room: string }, options: CallOptions): Promise<Reply>;
  /** Refunds the charge, or cancels the booking, that has this key. If it has not arrived yet, it will be declined. */
  reverse(key: string, options: CallOptions): Promise<Reply>;
}

export function gatewayAt(url: string): Gateway {
  async function post(path: string, body: object, { idempotencyKey, signal }: CallOptions): Promise<Reply> {
    const response = await fetch(new URL(path, url), {
      method: "POST",
      headers: { "Content-Type": "application/json", "Idempotency-Key": idempotencyKey },
      body: JSON.stringify(body),
      signal,
    });
    if (response.ok) return (await response.json()) as Reply;

    // Only a decline is a definite no. After any other failure this attempt or an earlier one may have charged, so throw.
    const error = new Error(`The gateway answered ${response.status}: ${await response.text()}`);
    const seconds = Number(response.headers.get("Retry-After"));
    throw response.status === 429 && seconds > 0 ? retryAfter(seconds * 1_000, error) : error;
  }

  return {
    charge: (request, options) => post("/charges", request, options),
    book: (request, options) => post("/bookings", request, options),
    reverse: (key, options) => post("/reversals", { key }, options),
  };
}
