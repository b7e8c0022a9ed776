/** Follows docs/tutorial.md as a reader does: saves each file, makes each edit, and types each command. */

import { spawnSync } from "node:child_process";
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { expect, test } from "vitest";
import { defined } from "../../src/base/invariant.js";
import { PLAIN_OUTPUT } from "../package/readme-example.js";
import { sharedBuild } from "../support/build.js";
import { ROOT, run } from "../support/processes.js";
import { scratchPath } from "../support/scratch.js";

type Files = ReadonlyMap<string, string>;

/** A `console` block, and the files as they are when the reader reaches it. */
interface Stage {
  readonly files: Files;
  readonly commands: readonly { command: string; output: string }[];
}

const BIN = join(ROOT, "node_modules/.bin");
const PAGE = readFileSync(join(ROOT, "docs/tutorial.md"), "utf8");

function fileNameOf(block: string): string {
  return defined(/^ ?\/\/ (\S+\.mts)\n/.exec(block)?.[1], `a file name in the first line of:\n${block}`);
}

function edited(code: string, diff: string): string {
  const lines = diff.split("\n").slice(1, -1);
  const without = (mark: string): string =>
    lines.flatMap((line) => (line.startsWith(mark) ? [] : [line.slice(1)])).join("\n");
  const parts = code.split(without("+"));
  if (parts.length !== 2) throw new Error(`This edit fits ${parts.length - 1} places:\n${diff}`);
  return parts.join(without("-"));
}

function commandsOf(block: string): Stage["commands"] {
  return [...block.matchAll(/^\$ (.*)\n((?:(?!\$ ).*\n)*)/gm)].map(([, command = "", output = ""]) => ({
    command,
    output,
  }));
}

function stagesOf(page: string): Stage[] {
  const files = new Map<string, string>();
  const stages: Stage[] = [];
  for (const [, language, block = ""] of page.matchAll(/^```(\w+)\n(.*?)^```/gms)) {
    if (language === "ts") files.set(fileNameOf(block), block);
    if (language === "diff") files.set(fileNameOf(block), edited(files.get(fileNameOf(block)) ?? "", block));
    if (language === "console") stages.push({ files: new Map(files), commands: commandsOf(block) });
  }
  return stages;
}

function save(files: Files, folder: string): void {
  mkdirSync(folder, { recursive: true });
  for (const [name, code] of files) writeFileSync(join(folder, name), code);
}

/** A line that is only `…` stands for any lines, such as a stack trace. */
function patternOf(output: string): RegExp {
  const literal = (text: string): string => text.replace(/[\\^$.*+?()[\]{}|]/g, "\\$&");
  return new RegExp(`^${output.split(/^…\n/m).map(literal).join("(?:.*\\n)*")}$`);
}

test("the tutorial's files compile at every stage", async () => {
  const folder = scratchPath();
  for (const [i, { files }] of stagesOf(PAGE).entries()) save(files, join(folder, `stage-${i + 1}`));
  const compilerOptions = { noEmit: true, declaration: false, allowImportingTsExtensions: true, rootDir: "/" };
  const tsconfig = { extends: join(ROOT, "tsconfig.json"), compilerOptions, include: ["**/*.mts"] };
  writeFileSync(join(folder, "tsconfig.json"), JSON.stringify(tsconfig));
  symlinkSync(join(ROOT, "node_modules"), join(folder, "node_modules"));
  expect(await run(join(BIN, "tsc"), [], folder)).toBe("");
});

test("each of the tutorial's commands prints what the page shows", { timeout: 180_000 }, () => {
  const folder = scratchPath();
  mkdirSync(join(folder, "node_modules"));
  symlinkSync(sharedBuild(), join(folder, "node_modules/earnest-store"));
  const env = { ...process.env, ...PLAIN_OUTPUT, PATH: `${BIN}${delimiter}${process.env.PATH}` };
  let typed = 0;
  for (const { files, commands } of stagesOf(PAGE)) {
    save(files, folder);
    for (const { command, output } of commands) {
      // npx would only find the same program, more slowly.
      const line = `exec ${command.replace(/^npx /, "")} 2>&1`;
      const { stdout, error } = spawnSync("sh", ["-c", line], { cwd: folder, env, encoding: "utf8", timeout: 60_000 });
      // A program that hangs has often printed all that it should.
      expect(error, `${command} must end by itself`).toBeUndefined();
      expect(stdout, command).toMatch(patternOf(output));
      typed++;
    }
  }
  expect(typed).toBe(PAGE.match(/^\$ /gm)?.length);
});

test("the tutorial packs and installs the package as the README does", () => {
  const readme = readFileSync(join(ROOT, "README.md"), "utf8");
  const commands = PAGE.match(/^(git clone .*|npm ci .* --pack-destination|npm install \.\/.*)/gm);
  expect(commands).toHaveLength(3);
  for (const command of commands ?? []) expect(readme).toContain(command);
});
