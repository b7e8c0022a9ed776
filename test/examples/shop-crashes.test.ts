import { memoryStore } from "earnest-store/memory";
import { expect, test } from "vitest";
import { crashAtEveryWrite, DELIVERIES } from "./shop-deliveries.js";
import { inThisProcess } from "./shop-hosts.js";

test.for(DELIVERIES)("with a crash before and after every write, webhooks may come $name", async (delivery) => {
  const crashes = await crashAtEveryWrite(delivery, () => ({ host: inThisProcess(memoryStore()) }));
  // At least the cart, and two writes each for the payment and the mail.
  expect(crashes).toBeGreaterThanOrEqual(10);
});
