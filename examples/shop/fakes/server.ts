/** Plays Stripe and a mail service, on one port of loopback. It forgets everything when its process ends. */

import { once } from "node:events";
import type { Server } from "node:http";
import type { AddressInfo } from "node:net";
import { serve } from "@hono/node-server";
import { Hono, type MiddlewareHandler } from "hono";
import type { Mail } from "../providers.js";
import { idempotency } from "./idempotency.js";
import { fakeStripe } from "./stripe.js";
import type { Webhook } from "./webhooks.js";

export interface FakesOptions {
  readonly onWebhook: (webhook: Webhook) => unknown;
  /** Runs once for each idempotency key. */
  readonly onMail: (mail: Mail) => unknown;
  /** Stands between the shop and the fakes, to delay, lose or refuse a request or its reply. */
  readonly network?: MiddlewareHandler;
  readonly now?: () => number;
}

export async function startFakes({ onWebhook, onMail, network, now = Date.now }: FakesOptions) {
  const { app: stripe, ...records } = fakeStripe(onWebhook);
  const app = new Hono();
  if (network) app.use(network);
  app.use(idempotency(now)).route("/", stripe);
  app.post("/mail", async (c) => {
    onMail(await c.req.json());
    return c.json({ sent: true });
  });

  const server = serve({ fetch: app.fetch, hostname: "127.0.0.1", port: 0, overrideGlobalObjects: false }) as Server;
  await once(server, "listening");
  return {
    ...records,
    port: (server.address() as AddressInfo).port,
    async close(): Promise<void> {
      server.close().closeAllConnections();
      await once(server, "close");
    },
  };
}
