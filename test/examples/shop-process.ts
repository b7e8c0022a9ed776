/** The shop as an HTTP service on SQLite, which gets SIGKILL at the write that its settings name. */

import { once } from "node:events";
import type { AddressInfo } from "node:net";
import { serve } from "@hono/node-server";
import { sqliteStore } from "earnest-store/sqlite";
import { answerCalls } from "../support/processes.js";
import { type Commands, type InstanceSettings, openInstance } from "./shop-instance.js";

let shop: Awaited<ReturnType<typeof openInstance>>;
const server = serve({
  fetch: (request) => shop.fetch(request),
  hostname: "127.0.0.1",
  port: 0,
  overrideGlobalObjects: false,
});
await once(server, "listening");
process.once("disconnect", () => process.exit());

const commands = {
  async open(path: string, settings: InstanceSettings): Promise<void> {
    shop = await openInstance(sqliteStore(path), settings, () => process.kill(process.pid, "SIGKILL"));
  },
  port: () => (server.address() as AddressInfo).port,
  run: (name: keyof Commands, args: unknown[]) => Reflect.apply(shop.commands[name], undefined, args),
  close: () => shop.close(),
};
export type ProcessCommands = typeof commands;
answerCalls(commands);
