import { sqliteStore } from "earnest-store/sqlite";
import { afterAll, expect, test } from "vitest";
import { scratchPath } from "../support/scratch.js";
import { crashAtEveryWrite, DELIVERIES, playAndAudit, TWICE } from "./shop-deliveries.js";
import { inChildProcess, inThisProcess, type ShopProcess } from "./shop-hosts.js";

const idle: ShopProcess[] = [];
afterAll(() => Promise.all(idle.map((child) => child.kill())));

test.for(DELIVERIES)("on real processes, webhooks may come $name", async (delivery) => {
  const writes = await playAndAudit(delivery, { host: inChildProcess(scratchPath("shop.db"), idle) });
  expect(writes).not.toContain(0);
});

test("the service may get SIGKILL before and after every write", { timeout: 180_000 }, async () => {
  const kills = await crashAtEveryWrite(TWICE, () => {
    const path = scratchPath("shop.db");
    return { host: inChildProcess(path, idle), spareHost: inThisProcess(sqliteStore(path)) };
  });
  expect(kills).toBeGreaterThanOrEqual(10);
});
