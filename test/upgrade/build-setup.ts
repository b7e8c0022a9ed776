/** Builds today's code and each release, and installs each in a project of its own, beside a copy of the test's app. */

import { cpSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { ROOT, run } from "../support/processes.js";
import { compile, TSC } from "./compile.js";
import { packagePath, projectPath, RELEASES, sourcePath, TODAY } from "./versions.js";

export default async function setup(): Promise<() => void> {
  const folder = mkdtempSync(join(tmpdir(), "earnest-upgrade-"));
  const remove = (): void => rmSync(folder, { recursive: true, force: true });
  process.env.EARNEST_TEST_VERSIONS = folder;
  try {
    // Every version finds the checkout's dependencies here, so better-sqlite3 is not compiled again.
    symlinkSync(join(ROOT, "node_modules"), join(folder, "node_modules"));
    for (const release of RELEASES) await install(release, await extract(release), ["app"]);
    await install(TODAY, ROOT, ["app", "today"]);
  } catch (error) {
    remove();
    throw error;
  }
  return remove;
}

async function extract(release: string): Promise<string> {
  const archive = `${sourcePath(release)}.tar`;
  await run("git", ["archive", "--output", archive, `${release}^{commit}`]).catch((cause: unknown) => {
    const advice = "These tests need the project's history. In a shallow clone, run: git fetch --unshallow";
    throw new Error(`git cannot read the release ${release}. ${advice}`, { cause });
  });
  mkdirSync(sourcePath(release));
  await run("tar", ["-xf", archive], sourcePath(release));
  return sourcePath(release);
}

async function install(version: string, source: string, programs: string[]): Promise<void> {
  await run(TSC, ["--noCheck", "--outDir", packagePath(version, "dist")], source);
  cpSync(join(source, "package.json"), packagePath(version, "package.json"));
  writeFileSync(projectPath(version, "package.json"), JSON.stringify({ private: true, type: "module" }));

  const folders = programs.map((name) => `upgrade/${name}`);
  for (const name of ["support", ...folders]) {
    cpSync(join(ROOT, "test", name), projectPath(version, "test", name), { recursive: true });
  }
  // A type error is a finding, so it is left to a test and does not stop the others.
  await compile(projectPath(version, "test"), folders, ["--noCheck"]);
}
