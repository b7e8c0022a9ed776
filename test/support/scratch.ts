import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished } from "vitest";

/** A path in a new folder, which is removed when the current test ends. */
export function scratchPath(name = "", parent = tmpdir()): string {
  const folder = mkdtempSync(join(parent, "earnest-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return join(folder, name);
}
