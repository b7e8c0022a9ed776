/** The versions that are tested against each other, and where the set-up has built them. */

import { readFileSync } from "node:fs";
import { join } from "node:path";

/** Every release that today's code must stay compatible with, and its stored format. Add the commit of each new one. */
export const FORMATS: Record<string, number> = { d4ebd62: 1 };
export const RELEASES = Object.keys(FORMATS);
export const TODAY = "today";

/** A path in a user's project that has this version installed. */
export function projectPath(version: string, ...path: string[]): string {
  const folder = process.env.EARNEST_TEST_VERSIONS;
  if (!folder) throw new Error("Nothing has been built: run these tests with npm run test:upgrade.");
  return join(folder, version, ...path);
}

export function packagePath(version: string, ...path: string[]): string {
  return projectPath(version, "node_modules/earnest-store", ...path);
}

/** A path in the repository as it was at a release. */
export function sourcePath(release: string, ...path: string[]): string {
  return projectPath(`${release}-source`, ...path);
}

export function manifestOf(version: string): { bin: { earnest: string }; exports: Record<string, { types?: string }> } {
  return JSON.parse(readFileSync(packagePath(version, "package.json"), "utf8"));
}
