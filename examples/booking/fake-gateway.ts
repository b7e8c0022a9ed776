/** Plays the payment provider and the hotel, over HTTP on loopback. Like a real one, it honours idempotency keys. */

import { once } from "node:events";
import type { Server } from "node:http";
import type { AddressInfo } from "node:net";
import { serve } from "@hono/node-server";
import { Hono } from "hono";
import type { Reply } from "./gateway.js";

export const GOOD_CARD = "card-good";
export const DECLINED_CARD = "card-declined";

/** What the gateway remembers of one idempotency key. */
export interface Entry {
  readonly key: string;
  readonly kind: "charges" | "bookings";
  readonly request: { order: string; card?: string; cents?: number; room?: string };
  readonly reply: Reply;
  /** How many requests came with this key. Only the first did anything. */
  requests: number;
}

export interface FakeGateway {
  readonly url: string;
  readonly entries: ReadonlyMap<string, Entry>;
  /** Runs when the work is done but the caller has not heard. It may take its time, or throw to lose the reply. */
  beforeReply: ((entry: Entry) => unknown) | undefined;
  /** The charges or bookings that were made and not reversed, for one order or for all. */
  standing(kind: Entry["kind"], order?: string): Entry[];
  close(): Promise<void>;
}

export async function startFakeGateway(port = 0): Promise<FakeGateway> {
  const entries = new Map<string, Entry>();
  const reversed = new Set<string>();
  const app = new Hono().onError((error, c) => c.text(error.message, 502));

  app.post("/reversals", async (c) => {
    const { key } = await c.req.json<{ key: string }>();
    reversed.add(key);
    return c.json({ declined: false, id: key });
  });

  for (const kind of ["charges", "bookings"] as const) {
    app.post(`/${kind}`, async (c) => {
      const key = c.req.header("Idempotency-Key");
      if (!key) return c.text("Send an Idempotency-Key.", 400);
      const request = await c.req.json<Entry["request"]>();
      const declined = request.card === DECLINED_CARD || reversed.has(key);
      const reply: Reply = declined ? { declined } : { declined, id: `${kind.slice(0, -1)}-${entries.size + 1}` };
      const entry = entries.get(key) ?? { key, kind, request, reply, requests: 0 };
      if (JSON.stringify(request) !== JSON.stringify(entry.request)) return c.text("The key was used before.", 422);
      entries.set(key, entry);
      entry.requests++;
      await gateway.beforeReply?.(entry);
      return c.json(entry.reply);
    });
  }

  const server = serve({ fetch: app.fetch, hostname: "127.0.0.1", port, overrideGlobalObjects: false }) as Server;
  await once(server, "listening");
  const gateway: FakeGateway = {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    entries,
    beforeReply: undefined,
    standing: (kind, order) =>
      [...entries.values()]
        .filter((entry) => entry.kind === kind && !entry.reply.declined && !reversed.has(entry.key))
        .filter((entry) => order === undefined || entry.request.order === order),
    async close() {
      server.close().closeAllConnections();
      await once(server, "close");
    },
  };
  return gateway;
}
