/** Idempotency keys, kept by the rules that Stripe documents. */

import type { MiddlewareHandler } from "hono";

const KEY_LIFETIME_MS = 24 * 3_600_000;

interface Use {
  readonly request: string;
  readonly at: number;
  reply?: { readonly status: number; readonly body: string };
}

/** The first reply to a key is given to every repeat, even if it was a decline or a 500, or is out of date by now. */
export function idempotency(now: () => number): MiddlewareHandler {
  const uses = new Map<string, Use>();
  return async (c, next) => {
    const key = c.req.header("Idempotency-Key");
    if (c.req.method !== "POST" || key === undefined) return next();
    const request = `${c.req.path} ${await c.req.text()}`;
    const first = uses.get(key);
    if (first && now() - first.at < KEY_LIFETIME_MS) {
      const type = "idempotency_error";
      if (first.request !== request) return c.json({ error: { type, message: "The key had other parameters." } }, 400);
      if (!first.reply) return c.json({ error: { type, message: "The key's first request is still running." } }, 409);
      const headers = { "Content-Type": "application/json", "Idempotent-Replayed": "true" };
      return new Response(first.reply.body, { status: first.reply.status, headers });
    }
    const use: Use = { request, at: now() };
    uses.set(key, use);
    await next();
    // Invalid parameters start no work, so they leave the key unused.
    if (c.res.status === 400) uses.delete(key);
    else use.reply = { status: c.res.status, body: await c.res.clone().text() };
  };
}
