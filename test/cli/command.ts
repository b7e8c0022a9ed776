/** Runs the built command as a process. `EARNEST_TEST_BIN` names another build to test, such as an installed one. */

import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import { cpSync, mkdirSync, mkdtempSync, realpathSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { afterAll, beforeAll, onTestFinished } from "vitest";
import { compiled } from "../support/build.js";

export const root = fileURLToPath(new URL("../..", import.meta.url));
const folder = mkdtempSync(join(tmpdir(), "earnest-cli-"));
const given = process.env.EARNEST_TEST_BIN;

export const bin = given ? realpathSync(given) : compiled("src/cli/main.ts");
export const packageFolder = resolve(bin, "../../../..");
/** Modules in here import the same copy of the package as the command does. */
export const appFolder = join(folder, "app");
export const app = join(appFolder, "app.js");

beforeAll(() => {
  cpSync(compiled("test/cli/fixtures"), appFolder, { recursive: true });
  writeFileSync(join(appFolder, "package.json"), '{ "type": "module" }');
  mkdirSync(join(appFolder, "node_modules"));
  symlinkSync(packageFolder, join(appFolder, "node_modules/earnest-store"));
});
afterAll(() => rmSync(folder, { recursive: true, force: true }));

export interface Finished {
  readonly code: number | null;
  readonly stdout: string;
  readonly stderr: string;
}

export interface RunOptions {
  readonly env?: Record<string, string>;
  readonly cwd?: string;
  readonly input?: string;
}

export interface Running {
  readonly child: ChildProcessWithoutNullStreams;
  readonly finished: Promise<Finished>;
  /** Resolves with the match once stdout or stderr has one, and fails if the process ends first. */
  sees(pattern: RegExp): Promise<RegExpExecArray>;
}

export function launch(program: string, args: readonly string[], { env, cwd = folder }: RunOptions = {}): Running {
  const inherited = Object.entries(process.env).filter(([name]) => !/^(EARNEST_|PG|CI$|\w+_COLOR|NODE_OPT)/.test(name));
  const child = spawn(program, args, { cwd, env: { ...Object.fromEntries(inherited), ...env } });
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"] as const) {
    child[name].setEncoding("utf8").on("data", (text: string) => {
      output[name] += text;
      child.emit("output");
    });
  }
  // It may end without reading its input.
  child.stdin.on("error", () => {});
  const finished = new Promise<Finished>((done, fail) => {
    child.on("error", fail).on("close", (code) => done({ code, ...output }));
  });
  onTestFinished(() => void child.kill("SIGKILL"));
  const sees = (pattern: RegExp): Promise<RegExpExecArray> =>
    new Promise((found, fail) => {
      const look = (): void => {
        const match = pattern.exec(output.stdout + output.stderr);
        if (match) found(match);
      };
      child.on("output", look);
      look();
      void finished.then(() => fail(new Error(`It ended without ${pattern}:\n${output.stdout}${output.stderr}`)));
    });
  return { child, finished, sees };
}

export function start(args: readonly string[], options?: RunOptions): Running {
  return launch(process.execPath, [bin, ...args], options);
}

export function earnest(args: readonly string[], options?: RunOptions): Promise<Finished> {
  const { child, finished } = start(args, options);
  child.stdin.end(options?.input);
  return finished;
}

export function shellLine(args: readonly string[]): string {
  return [process.execPath, bin, ...args].map((word) => `'${word.replaceAll("'", "'\\''")}'`).join(" ");
}

/** On a pseudo-terminal of 120 columns, where stdout has all the output and stdin is the keyboard. */
export function startOnTerminal(args: readonly string[], options?: RunOptions): Running {
  const line = `stty cols 120; exec ${shellLine(args)}`;
  const flags = process.platform === "linux" ? ["-qec", line, "/dev/null"] : ["-q", "/dev/null", "sh", "-c", line];
  return launch("script", flags, { ...options, env: { SHELL: "/bin/sh", TERM: "xterm-256color", ...options?.env } });
}
