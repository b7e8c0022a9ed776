import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { text } from "node:stream/consumers";
import { expect, onTestFinished } from "vitest";
import type { Report } from "../../src/bench/result.js";
import { compiled } from "../support/build.js";

export interface Ending {
  readonly code: number | null;
  readonly stdout: string;
  readonly stderr: string;
}

/** One short run. Later flags override these. */
export const QUICK = ["--entities", "4", "--strategy", "turns", "--callers", "4", "--duration", "100ms"];

export function fixture(name: string): string {
  return compiled(`test/bench/fixtures/${name}.ts`);
}

/** In the checkout, since the temporary folder may be in memory, where the harness refuses to measure. */
export function diskFolder(): string {
  const folder = mkdtempSync("earnest_bench_test-");
  onTestFinished(() => rmSync(folder, { recursive: true }));
  return folder;
}

export function launch(
  args: readonly string[],
  env: Record<string, string> = {},
  program = fixture("cli"),
): { child: ChildProcess; ended: Promise<Ending> } {
  const child = spawn(process.execPath, [program, ...args], { env: { ...process.env, ...env } });
  const ended = Promise.all([once(child, "close"), text(child.stdout), text(child.stderr)]).then(
    ([[code], stdout, stderr]) => ({ code, stdout, stderr }),
  );
  onTestFinished(async () => {
    child.kill();
    await ended;
  });
  return { child, ended };
}

export function bench(args: readonly string[], env?: Record<string, string>): Promise<Ending> {
  return launch([...QUICK, ...args], env).ended;
}

export function reportOf({ code, stdout, stderr }: Ending): Report {
  expect(code, stderr).toBe(0);
  return JSON.parse(stdout);
}
