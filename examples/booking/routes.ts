/** The service keeps nothing in memory, so any instance can answer any request. */

import type { Engine } from "earnest-store";
import { type Context, Hono } from "hono";
import { bodyLimit } from "hono/body-limit";
import { z } from "zod";
import { etag, fail, handleError, keyFrom, refuse, revisionFrom } from "./http.js";
import { amend, type Basket, Order, type payAction, SEAT_IDS, Seat, sell } from "./model.js";

/** However often it is extended, a hold lasts at most this many times `holdMs`. */
const MOST_PERIODS = 3;

const basketSchema = z.strictObject({
  seats: z
    .array(z.enum(SEAT_IDS))
    .min(1)
    .max(8)
    .refine((seats) => new Set(seats).size === seats.length, "A seat is listed twice"),
  card: z.string().min(1).max(100),
});

async function basketFrom(c: Context): Promise<Basket> {
  const parsed = basketSchema.safeParse(await c.req.json().catch(() => fail(400, "The body must be JSON.")));
  return parsed.success ? parsed.data : fail(400, z.prettifyError(parsed.error));
}

/** The client picks a random id, and knowing it is the right to use the order. Yours would check a login. */
function orderIdFrom(c: Context): string {
  return z.uuid().safeParse(c.req.param("id")).data ?? fail(400, "An order's id must be a UUID.");
}

export function routes(engine: Engine, pay: ReturnType<typeof payAction>, holdMs: number): Hono {
  const app = new Hono().onError(handleError);
  app.use(bodyLimit({ maxSize: 10_000, onError: () => fail(413, "The body is too large.") }));

  async function orderFrom(c: Context) {
    return (await engine.get(Order, orderIdFrom(c))) ?? fail(404, "There is no such order.");
  }

  /** Refs can be guessed, so one counts only under the order that it belongs to. */
  async function holdFrom(c: Context) {
    const id = orderIdFrom(c);
    const hold = await engine.inspect(c.req.param("ref") ?? "");
    const isOwn = hold?.steps.some((step) => step.action === pay.name && step.id === id);
    return hold && isOwn ? hold : fail(404, "This order has no such hold.");
  }

  app.get("/seats", async (c) => {
    const { items } = await engine.list(Seat, { limit: SEAT_IDS.length });
    const statuses = items.map(({ id, state, pending }) => [id, state.soldTo ? "sold" : pending ? "held" : "free"]);
    return c.json(Object.fromEntries(statuses));
  });

  app.get("/orders/:id", async (c) => {
    const { state, revision } = await orderFrom(c);
    return c.json(state, 200, etag(revision));
  });

  app.put("/orders/:id", async (c) => {
    const id = orderIdFrom(c);
    const basket = await basketFrom(c);
    const key = keyFrom(c, id);
    if (c.req.header("If-Match") === undefined) {
      const created = await engine.create(Order, id, { ...basket, status: "open" }, { key });
      return created.ok ? c.json(created.state, 201, etag(created.revision)) : refuse(c, created.error);
    }
    const revision = revisionFrom(c, (await orderFrom(c)).revision);
    const amended = await engine.apply(amend, id, basket, { key, revision });
    return amended.ok ? c.json(amended.state, 200, etag(amended.revision)) : refuse(c, amended.error);
  });

  app.post("/orders/:id/holds", async (c) => {
    const order = await orderFrom(c);
    const { id } = order;
    const revision = revisionFrom(c, order.revision);
    // The seats that the client saw, so that a repeat makes the same request even if the order has changed since.
    const seen = await engine.get(Order, id, { revision });
    // Seats from any other revision would be sold at this one's price, if the order reached it just now.
    if (seen === undefined) fail(412, `The order has no revision ${revision}. Read it again.`);
    const steps = [...seen.state.seats.map((seat) => sell.on(seat, id)), pay.on(id, undefined, { revision })];
    // Long enough for a double click to meet its twin. Another buyer's hold lasts minutes, and is not worth waiting for.
    const held = await engine.prepareAll(steps, { key: keyFrom(c, id), ttlMs: holdMs, waitMs: 1_000 });
    if (!held.ok) return refuse(c, held.error);
    const body = { cents: held.steps.at(-1)?.plan?.cents, expiresAt: new Date(held.expiresAt) };
    return c.json(body, 201, { Location: `/orders/${id}/holds/${held.ref}` });
  });

  // For a buyer who needs longer. The limit keeps anyone from holding seats for ever.
  app.post("/orders/:id/holds/:ref/extend", async (c) => {
    const { ref, createdAt } = await holdFrom(c);
    const ttlMs = Math.min(holdMs, createdAt + MOST_PERIODS * holdMs - Date.now());
    if (ttlMs <= 0) fail(410, "This hold cannot last any longer.");
    const extended = await engine.extend(ref, { ttlMs });
    return extended.ok ? c.json({ expiresAt: new Date(extended.expiresAt) }) : refuse(c, extended.error);
  });

  // It needs no Idempotency-Key: committing a ref again gives the first outcome.
  app.post("/orders/:id/holds/:ref/confirm", async (c) => {
    const committed = await engine.commit((await holdFrom(c)).ref);
    if (!committed.ok) return refuse(c, committed.error);
    const { state, revision } = await orderFrom(c);
    return c.json(state, 200, etag(revision));
  });

  app.delete("/orders/:id/holds/:ref", async (c) => {
    const aborted = await engine.abort((await holdFrom(c)).ref, "The buyer let the seats go.");
    return aborted.ok ? c.body(null, 204) : refuse(c, aborted.error);
  });

  return app;
}
