/** Signs and delivers the fake Stripe's events. */

import { createHmac } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";

export const WEBHOOK_SECRET = "whsec_fake";

export interface Webhook {
  readonly id: string;
  readonly type: string;
  /** The object as it was when the event happened. */
  readonly data: { readonly object: object };
}

/** Each delivery is signed afresh, since the SDK refuses an old signature. */
export function signed(webhook: Webhook, secret = WEBHOOK_SECRET) {
  const body = JSON.stringify({ object: "event", ...webhook });
  const seconds = Math.floor(Date.now() / 1_000);
  const signature = createHmac("sha256", secret).update(`${seconds}.${body}`).digest("hex");
  return { method: "POST", body, headers: { "Stripe-Signature": `t=${seconds},v1=${signature}` } };
}

/** Sends each webhook until it gets a 2xx, for some minutes at most. */
export function deliverTo(url: string) {
  return async (webhook: Webhook): Promise<void> => {
    for (let delayMs = 1_000; delayMs < 300_000; delayMs *= 2) {
      const response = await fetch(url, signed(webhook)).catch(() => undefined);
      if (response?.ok) return;
      await sleep(delayMs, undefined, { ref: false });
    }
  };
}
