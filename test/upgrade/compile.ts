import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT, run } from "../support/processes.js";

export const TSC = join(ROOT, "node_modules/.bin/tsc");

/** Compiles in place, as a strict user's project would: `earnest-store` is the package installed above the folder. */
export async function compile(folder: string, include: string[], flags: string[] = []): Promise<void> {
  const compilerOptions = {
    strict: true,
    noUncheckedIndexedAccess: true,
    module: "NodeNext",
    target: "ES2023",
    lib: ["ES2023", "ES2024.String", "ESNext.Disposable"],
    types: ["node"],
    skipLibCheck: true,
  };
  writeFileSync(join(folder, "tsconfig.json"), JSON.stringify({ compilerOptions, include }));
  await run(TSC, flags, folder);
}
