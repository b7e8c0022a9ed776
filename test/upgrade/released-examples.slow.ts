import { spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { cpSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { linesOf, PLAIN_OUTPUT, readmeExample } from "../package/readme-example.js";
import { postgresUrl, runSql } from "../support/postgres.js";
import { run, until } from "../support/processes.js";
import { scratchPath } from "../support/scratch.js";
import { compile } from "./compile.js";
import { projectPath, RELEASES, sourcePath, TODAY } from "./versions.js";

/** The booking service takes only a URL, so it gets a database and not just a schema. */
async function scratchDatabase(): Promise<string> {
  const name = `test_${randomUUID().replaceAll("-", "")}`;
  await runSql(`CREATE DATABASE ${name}`);
  onTestFinished(async () => void (await runSql(`DROP DATABASE ${name} WITH (FORCE)`)));
  return Object.assign(new URL(postgresUrl()), { pathname: name }).href;
}

/** Starts an example on a free port, and returns the address that it prints. */
async function serve(script: string, env: NodeJS.ProcessEnv = {}): Promise<string> {
  const child = spawn(process.execPath, [script], {
    env: { ...process.env, PORT: "0", ...env },
    stdio: ["ignore", "pipe", "inherit"],
  });
  const exited = once(child, "exit");
  onTestFinished(async () => {
    child.kill();
    await exited;
  });
  let output = "";
  child.stdout.on("data", (chunk) => {
    output += chunk;
  });
  const address = () => /(http:\/\/127\.0\.0\.1:\d+)\D/.exec(output)?.[1];
  await until(`${script} is listening`, () => address() ?? child.exitCode !== null);
  expect(child.exitCode, output).toBeNull();
  return address() as string;
}

describe.each(RELEASES)("unchanged, and compiled against today's package, the example of %s", (release) => {
  const folder = projectPath(TODAY, `examples-${release}`);
  const readme = readmeExample(sourcePath(release, "README.md"));

  beforeAll(async () => {
    cpSync(sourcePath(release, "examples"), folder, { recursive: true });
    writeFileSync(join(folder, "readme.ts"), readme.code);
    await compile(folder, ["**/*.ts"]);
  });

  test("in the README prints what it says", async () => {
    const output = await run(process.execPath, [join(folder, "readme.js")], scratchPath(), PLAIN_OUTPUT);
    expect(linesOf(output)).toEqual(readme.prints);
  });

  test("of a checkout plays every scene", async () => {
    // It starts its second process from a .ts file, so it needs tsx.
    const output = await run(process.execPath, ["--import", "tsx", "checkout/main.ts", scratchPath("shop.db")], folder);
    expect(output).toMatch(/one charge.*"conflict".*"pending".*declined.*charged the card once/s);
  });

  test.for([
    { kind: "sqlite", createStore: async () => scratchPath("booking.db") },
    { kind: "postgres", createStore: scratchDatabase },
  ])("of a booking service sells a seat on $kind", async ({ createStore }) => {
    const url = await serve(join(folder, "booking/main.js"), { STORE: await createStore() });
    const order = `${url}/orders/${randomUUID()}`;
    const created = await fetch(order, { method: "PUT", body: JSON.stringify({ seats: ["A1"], card: "card-good" }) });
    const held = await fetch(`${order}/holds`, { method: "POST", headers: { "If-Match": '"0"' } });
    const confirmed = await fetch(`${url}${held.headers.get("Location")}/confirm`, { method: "POST" });
    expect([created.status, held.status, confirmed.status]).toEqual([201, 201, 200]);
    expect(await (await fetch(`${url}/seats`)).json()).toMatchObject({ A1: "sold", A2: "free" });
  });

  test("of a dashboard fills a store and shows its parked payments", async () => {
    const url = await serve(join(folder, "dashboard/main.js"));
    const page = await (await fetch(`${url}/transactions?status=parked`)).text();
    expect(new Set(page.match(/\/transactions\/[0-9A-Z]{26}/g)).size).toBe(2);
  });
});
