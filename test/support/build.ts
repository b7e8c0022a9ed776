/** Child processes run compiled code, which starts several times sooner than TypeScript does through tsx. */

import { copyFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { ROOT, run } from "./processes.js";

/** Compiles the package, the examples, the benchmarks and the tests' programs into a folder, laid out as a package. */
export async function buildInto(folder: string): Promise<void> {
  const tsc = join(ROOT, "node_modules/.bin/tsc");
  await run(tsc, ["-p", "test/support/tsconfig.build.json", "--outDir", join(folder, "dist")]);
  copyFileSync(join(ROOT, "package.json"), join(folder, "package.json"));
  symlinkSync(join(ROOT, "node_modules"), join(folder, "node_modules"));
}

/** The build that the whole run shares. Tests must not change it. */
export function sharedBuild(): string {
  const folder = process.env.EARNEST_TEST_BUILD;
  if (!folder) throw new Error("Nothing has been built: run the tests with the project's vitest.config.ts.");
  return folder;
}

/** The compiled form of a source file that is named from the root, such as `test/processes/worker.ts`. */
export function compiled(source: string, build = sharedBuild()): string {
  return join(build, "dist", source.replace(/\.ts$/, ".js"));
}
