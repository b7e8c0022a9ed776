import { spawn } from "node:child_process";
import { once } from "node:events";
import { expect, onTestFinished, test } from "vitest";
import { compiled } from "../support/build.js";
import { ROOT, until } from "../support/processes.js";
import { clientOf, durableSettings, openGateway } from "./booking-client.js";

async function startInstance(env: NodeJS.ProcessEnv) {
  const child = spawn(process.execPath, [compiled("examples/booking/main.ts")], {
    cwd: ROOT,
    env: { ...process.env, PORT: "0", LEASE_SECONDS: "1", ...env },
    stdio: ["ignore", "pipe", "inherit"],
  });
  const exited = once(child, "exit");
  const stop = (signal: NodeJS.Signals) => {
    child.kill(signal);
    return exited;
  };
  onTestFinished(async () => void (await stop("SIGKILL")));
  const [line] = await Promise.race([once(child.stdout, "data"), exited]);
  const url = /http:\/\/[\d.:]+/.exec(String(line))?.[0];
  if (url === undefined) throw new Error(`The service did not start: ${line}`);
  return { stop, ...clientOf(url) };
}

test.for(durableSettings)("on $name, holds and payments outlive the instance that began them", async ({ create }) => {
  const gateway = await openGateway();
  const env = { STORE: await create(), GATEWAY_URL: gateway.url };
  const [first, second] = await Promise.all([startInstance(env), startInstance(env)]);
  const waiting = await first.hold(await first.order(["A1"]));
  const paying = await first.hold(await second.order(["A2"]));

  gateway.beforeReply = () => first.stop("SIGKILL");
  await expect(first.confirm(paying)).rejects.toThrow("fetch failed");
  await until("the other instance has finished the payment", async () => (await second.seats()).A2 === "sold");
  expect(await second.confirm(paying)).toMatchObject({ status: 200, body: { status: "paid" } });
  expect(gateway.standing("charges")).toHaveLength(1);

  expect(await second.stop("SIGTERM")).toEqual([0, null]);
  const restarted = await startInstance(env);
  expect(await restarted.seats()).toMatchObject({ A1: "held", A2: "sold", A3: "free" });
  expect((await restarted.confirm(waiting)).status).toBe(200);
  expect(gateway.standing("charges")).toHaveLength(2);
});

test("while the gateway's replies are lost, confirm answers 202 and the seats stay held", async () => {
  const gateway = await openGateway();
  const { order, hold, confirm, seats } = await startInstance({ STORE: "memory", GATEWAY_URL: gateway.url });
  const held = await hold(await order(["A1"]));
  gateway.beforeReply = () => Promise.reject(new Error("The reply was lost."));
  expect(await confirm(held)).toMatchObject({ status: 202, body: { error: "in-doubt" } });
  expect((await seats()).A1).toBe("held");

  gateway.beforeReply = undefined;
  await until("recovery has finished the payment", async () => (await seats()).A1 === "sold");
  expect([(await confirm(held)).status, gateway.standing("charges").length]).toEqual([200, 1]);
});
