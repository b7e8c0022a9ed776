import { spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { type AddressInfo, createServer } from "node:net";
import { expect, onTestFinished, test } from "vitest";
import { CARDS } from "../../examples/shop/fakes/stripe.js";
import { ROOT, until } from "../support/processes.js";
import { scratchPath } from "../support/scratch.js";

async function freePort(): Promise<number> {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address() as AddressInfo;
  await once(server.close(), "close");
  return port;
}

test("npm start sells a cart: a declined card, 3-D Secure, a receipt and a refund", async () => {
  const port = await freePort();
  const env = { ...process.env, PORT: String(port), STORE: scratchPath("new-folder/shop.db") };
  // In a group of its own, so that a signal reaches the shop and not only npm.
  const child = spawn("npm", ["start"], { cwd: ROOT, env, detached: true });
  const closed = once(child, "close");
  onTestFinished(async () => {
    if (child.exitCode === null) process.kill(-(child.pid as number), "SIGKILL");
    await closed;
  });
  let output = "";
  for (const stream of [child.stdout, child.stderr]) {
    stream.on("data", (chunk) => {
      output += chunk;
    });
  }
  await until("the shop has started", () => output.includes("The shop is at") || child.exitCode !== null);
  expect(output).toContain(`http://127.0.0.1:${port}`);

  const order = `http://127.0.0.1:${port}/orders/${randomUUID()}`;
  async function send(method: string, path: string, body?: unknown, key = "key") {
    const headers = { "Idempotency-Key": key, Authorization: "Bearer staff" };
    const response = await fetch(order + path, { method, headers, body: JSON.stringify(body) });
    return { code: response.status, ...((await response.json()) as { status?: string; redirect?: string }) };
  }
  const pay = (card: string) => send("POST", "/pay", { card, cents: 3_700 }, card);

  expect(await send("PUT", "", { email: "ann@example.com", items: ["mug"] })).toMatchObject({ code: 201 });
  expect(await send("PUT", "/items", ["mug", "poster"])).toMatchObject({ code: 200, cents: 3_700 });
  expect(await pay(CARDS.declined)).toEqual({ code: 402, error: "declined" });
  const { redirect = "" } = await pay(CARDS.secure);
  expect((await fetch(redirect, { redirect: "manual" })).headers.get("Location")).toBe(`${order}/return`);
  await until("the receipt is sent", () => /Mail to ann@example.com: Receipt .*\$37\.00/.test(output));
  expect(await (await fetch(`${order}/return`)).json()).toMatchObject({ status: "paid" });
  expect(await send("POST", "/refund")).toMatchObject({ code: 200, status: "refunded" });
});
