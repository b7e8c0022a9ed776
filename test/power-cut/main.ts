/** `npm run test:power-cut -- [rounds] [--seed n] [--weaken synchronous-normal | no-sync-on-open]` */

import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { buildInto } from "../support/build.js";
import { buildRig, type Rig, runRound } from "./round.js";
import type { Weakness } from "./worker.js";

const WEAKNESSES: readonly Weakness[] = ["synchronous-normal", "no-sync-on-open"];
const CONTROL_ROUNDS = 20;

function refuse(): never {
  console.error(`Usage: npm run test:power-cut -- [rounds] [--seed n] [--weaken ${WEAKNESSES.join(" | ")}]`);
  process.exit(2);
}

function readArguments(): { rounds: number; firstSeed: number; weakness: Weakness | undefined } {
  try {
    const options = { seed: { type: "string" }, weaken: { type: "string" } } as const;
    const { values, positionals } = parseArgs({ options, allowPositionals: true });
    const [rounds = values.seed ? "1" : "30", ...extra] = positionals;
    const seed = values.seed ?? "1";
    const weakness = WEAKNESSES.find((name) => name === values.weaken);
    if (![rounds, seed].every((text) => /^[1-9]\d*$/.test(text)) || weakness !== values.weaken || extra.length > 0)
      refuse();
    return { rounds: Number(rounds), firstSeed: Number(seed), weakness };
  } catch {
    refuse();
  }
}

/** Stops at the first cut that does harm, and returns the harm. */
async function cutPower(rig: Rig, firstSeed: number, rounds: number, weakness?: Weakness): Promise<string | undefined> {
  let [cuts, crashes, claims] = [0, 0, 0];
  for (let seed = firstSeed; seed < firstSeed + rounds; seed++) {
    const report = await runRound(rig, seed, weakness);
    if (report.problems.length > 0) return report.problems[0];
    cuts += report.cuts;
    crashes += Number(report.crashed);
    claims += report.claims.length;
  }
  console.log(
    `${cuts} power cuts and ${crashes} crashes lost none of ${claims} answers, effects, changes and backups.`,
  );
  return undefined;
}

const { rounds, firstSeed, weakness } = readArguments();
const folder = mkdtempSync(join(tmpdir(), "earnest-power-cut-"));
try {
  await buildInto(folder);
  const rig = await buildRig(folder, folder);
  const harm = await cutPower(rig, firstSeed, rounds, weakness);
  if (harm) {
    console.error(`Failed at ${harm}`);
    process.exitCode = 1;
  } else if (!weakness) {
    for (const control of WEAKNESSES) {
      const expected = await cutPower(rig, 1, CONTROL_ROUNDS, control);
      if (!expected) throw new Error(`With ${control} nothing was lost, so the checks prove nothing.`);
      console.log(`With ${control} it fails, as it must: ${expected}`);
    }
  }
} finally {
  rmSync(folder, { recursive: true, force: true });
}
