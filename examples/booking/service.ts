import { once } from "node:events";
import { mkdirSync } from "node:fs";
import type { AddressInfo } from "node:net";
import { dirname } from "node:path";
import { serve } from "@hono/node-server";
import { createEngine, type Store, unwrap } from "earnest-store";
import { memoryStore } from "earnest-store/memory";
import { postgresStore } from "earnest-store/postgres";
import { sqliteStore } from "earnest-store/sqlite";
import { gatewayAt } from "./gateway.js";
import { amend, payAction, SEAT_IDS, Seat, sell } from "./model.js";
import { routes } from "./routes.js";

export interface ServiceOptions {
  /** `memory`, the path of a SQLite file, or a PostgreSQL URL. */
  readonly store: string;
  readonly gatewayUrl: string;
  readonly port: number;
  readonly holdMs: number;
  readonly leaseMs?: number;
}

export interface Service {
  readonly url: string;
  close(): Promise<void>;
}

function storeFor(setting: string): Store {
  if (setting === "memory") return memoryStore();
  if (setting.includes("://")) return postgresStore(setting);
  mkdirSync(dirname(setting), { recursive: true });
  return sqliteStore(setting);
}

export async function startService({ store, gatewayUrl, port, holdMs, leaseMs }: ServiceOptions): Promise<Service> {
  const pay = payAction(gatewayAt(gatewayUrl));
  const engine = await createEngine({ store: storeFor(store), actions: [sell, amend, pay], leaseMs });

  // All the seats or none. Of instances that start together one wins, and every later start hears "exists".
  const seats = SEAT_IDS.map((id) => Seat.create(id, { soldTo: null }));
  if ((await engine.get(Seat, "A1")) === undefined) {
    const seeded = await engine.applyAll(seats);
    if (!seeded.ok && seeded.error.kind !== "exists") unwrap(seeded);
  }

  const server = serve({ fetch: routes(engine, pay, holdMs).fetch, hostname: "127.0.0.1", port });
  await once(server, "listening");
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    // Requests end first. Holds stay in the store, for another instance or the next start to confirm.
    async close() {
      await once(server.close(), "close");
      await engine.close();
    },
  };
}
