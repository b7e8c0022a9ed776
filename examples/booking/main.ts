/** `npm run booking`. The settings are listed in README.md. */

import { z } from "zod";
import { startFakeGateway } from "./fake-gateway.js";
import { startService } from "./service.js";

const settings = z
  .object({
    STORE: z.string().min(1).default(".data/booking.db"),
    PORT: z.coerce.number().int().min(0).max(65_535).default(3_000),
    HOLD_SECONDS: z.coerce.number().positive().default(300),
    LEASE_SECONDS: z.coerce.number().positive().default(30),
    GATEWAY_URL: z.url().optional(),
  })
  .safeParse(process.env);
if (!settings.success) {
  console.error(z.prettifyError(settings.error));
  process.exit(2);
}

const { STORE, PORT, HOLD_SECONDS, LEASE_SECONDS, GATEWAY_URL } = settings.data;
const gateway = GATEWAY_URL === undefined ? await startFakeGateway() : { url: GATEWAY_URL, close() {} };
const service = await startService({
  store: STORE,
  port: PORT,
  gatewayUrl: gateway.url,
  holdMs: Math.ceil(HOLD_SECONDS * 1_000),
  leaseMs: Math.ceil(LEASE_SECONDS * 1_000),
});

const stopped = new Promise((resolve) => process.once("SIGINT", resolve).once("SIGTERM", resolve));
console.log(`Selling seats at ${service.url}/seats, and paying the gateway at ${gateway.url}`);
await stopped;
await service.close();
await gateway.close();
