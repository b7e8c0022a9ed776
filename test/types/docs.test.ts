import { spawnSync } from "node:child_process";
import { readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { scratchPath } from "../support/scratch.js";

const root = fileURLToPath(new URL("../..", import.meta.url));
const PAGES = [
  "api",
  "bookings",
  "concepts",
  "failures",
  "follow-ups",
  "groups",
  "indexes",
  "observability",
  "personal-data",
  "providers",
  "quantities",
  "testing",
  "unit-of-work",
  "waiting",
];
/** The examples of such a page make one file. */
const CONTINUED = ["bookings"];

test("the examples in the reference pages compile", () => {
  const folder = scratchPath();
  for (const page of PAGES) {
    const blocks = [...readFileSync(join(root, `docs/${page}.md`), "utf8").matchAll(/^```ts\n(.*?)^```/gms)];
    expect(blocks).not.toEqual([]);
    const examples = blocks.map(([, code]) => code);
    for (const [i, code] of (CONTINUED.includes(page) ? [examples.join("\n")] : examples).entries())
      writeFileSync(join(folder, `${page}-${i}.mts`), `${code}\nexport {};`);
  }
  symlinkSync(join(root, "node_modules"), join(folder, "node_modules"));
  const compilerOptions = { noEmit: true, declaration: false, noUnusedLocals: false, rootDir: "/" };
  const include = ["*.mts", join(root, "test/types/docs-globals.d.ts")];
  writeFileSync(
    join(folder, "tsconfig.json"),
    JSON.stringify({ extends: join(root, "tsconfig.json"), compilerOptions, include }),
  );
  const { stdout, status } = spawnSync(join(root, "node_modules/.bin/tsc"), { cwd: folder, encoding: "utf8" });
  expect([stdout, status]).toEqual(["", 0]);
});
