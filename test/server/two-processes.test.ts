import { spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { expect, onTestFinished, test } from "vitest";
import { durableBackends } from "../support/backends.js";
import { compiled } from "../support/build.js";
import type { Locator } from "../support/locator.js";

interface Answer {
  readonly id?: string;
  readonly code?: string;
  readonly children?: { readonly label: string }[];
}

async function startServer(locator: Locator): Promise<string> {
  const script = compiled("test/server/server-process.ts");
  const child = spawn(process.execPath, [script, JSON.stringify(locator)], {
    stdio: ["pipe", "pipe", "inherit"],
  });
  const exited = once(child, "exit");
  onTestFinished(async () => {
    child.stdin.end();
    await exited;
  });
  for await (const url of createInterface(child.stdout)) return url;
  throw new Error("The server did not start.");
}

test.each(durableBackends)("two server processes on $name share locks and runs", async (backend) => {
  const locator = backend.locate();
  const urls = await Promise.all([startServer(locator), startServer(locator)]);
  const call = async (n: number, method: string, path: string, form?: Record<string, string>) => {
    const response = await fetch(`${urls[n % 2]}/transacs${path}`, { method, body: form && new URLSearchParams(form) });
    return { http: response.status, ...((await response.json()) as Answer) };
  };
  const fifty = Array.from({ length: 50 }, (_, n) => n);

  // The first round finds the processes cold, so the later ones are the closer races.
  const winners: (string | undefined)[] = [];
  for (const label of ["a", "b", "c", "d", "e"]) {
    const answers = await Promise.all(
      fifty.map((n) => call(n, "POST", "", { label, valueDate: "31/01/2030", locked: "true" })),
    );
    expect(answers.map(({ http, code }) => code ?? http).sort()).toEqual([200, ...Array(49).fill("locked")]);
    winners.push(answers.find(({ http }) => http === 200)?.id);
  }
  const listed = await fetch(`${urls[1]}/transacs?mode=v&from=31/01/2030&to=31/01/2030`);
  expect(((await listed.json()) as Answer[]).map(({ id }) => id).sort()).toEqual(winners.toSorted());

  const puts = await Promise.all(
    fifty.map((n) => call(n, "PUT", `/${winners[0]}/events`, { level: "info", messages: String(n) })),
  );
  expect(puts.map(({ http }) => http)).toEqual(fifty.map(() => 200));
  const { children = [] } = await call(0, "GET", `/${winners[0]}`);
  expect(children.map(({ label }) => Number(label)).sort((a, b) => a - b)).toEqual(fifty);
});
