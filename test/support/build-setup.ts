import { mkdtempSync, realpathSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { buildInto } from "./build.js";

/** Vitest's global set-up: one build for the whole run. Workers inherit its path. */
export default async function setup(): Promise<() => void> {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), "earnest-build-")));
  const remove = (): void => rmSync(folder, { recursive: true, force: true });
  try {
    await buildInto(folder);
  } catch (error) {
    remove();
    throw error;
  }
  process.env.EARNEST_TEST_BUILD = folder;
  return remove;
}
