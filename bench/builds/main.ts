/** Compares builds of Earnest side by side, to show what a change to the engine is worth. */

import { mkdtempSync, rmSync } from "node:fs";
import { basename, join, resolve } from "node:path";
import { Command, Option } from "commander";
import { Child, sibling } from "../../src/bench/child.js";
import { quantile } from "../../src/bench/machine.js";
import { SCRATCH_PREFIX } from "../../src/bench/workload.js";
import { startPostgres } from "../../tools/postgres-server.js";
import { addRoundFlags, type RoundFlags } from "../harness/program.js";
import type { Opening, Round, WorkerMethods } from "./worker.js";

const STORES: readonly Opening["store"][] = ["memory", "sqlite", "postgres"];
const CASES: readonly Omit<Round, "durationMs">[] = [
  { workload: "checkouts", callers: 64 },
  { workload: "checkouts", callers: 1 },
  { workload: "hot-update", callers: 64 },
  { workload: "hot-action", callers: 64 },
];

/** Each build's rates, round by round. They take turns, in an order that reverses every round. */
async function race(workers: Child<WorkerMethods>[], round: Round, rounds: number): Promise<number[][]> {
  const lanes = workers.map((worker) => ({ worker, rates: [] as number[] }));
  for (let i = -Math.ceil(rounds / 4); i < rounds; i++) {
    for (const { worker, rates } of i % 2 ? lanes : lanes.toReversed()) {
      const rate = await worker.call("round", round);
      if (i >= 0) rates.push(rate);
    }
  }
  return lanes.map(({ rates }) => rates);
}

async function compare(builds: string[], store: Opening["store"], flags: RoundFlags): Promise<void> {
  const scratch = mkdtempSync(join(flags.folder, SCRATCH_PREFIX));
  const server = store === "postgres" ? await startPostgres() : undefined;
  const workers = builds.map(() => new Child<WorkerMethods>(sibling(import.meta.url, "worker"), AbortSignal.any([])));
  try {
    for (const [i, worker] of workers.entries()) {
      const postgres = { url: server?.url ?? "", schema: `build_${i}` };
      const folder = mkdtempSync(join(scratch, "build-"));
      await worker.call("open", { build: resolve(builds[i] ?? ""), store, folder, postgres });
    }
    for (const load of CASES) {
      const [base = [], ...others] = await race(workers, { ...load, durationMs: flags.roundMs }, flags.rounds);
      const ratios = others.map((rates) =>
        quantile(
          rates.map((rate, i) => rate / (base[i] ?? Number.NaN)),
          0.5,
        ),
      );
      const cells = [`${store}, ${load.workload}, ${load.callers}`, `${Math.round(quantile(base, 0.5))}/s`];
      console.log(`| ${[...cells, ...ratios.map((ratio) => ratio.toFixed(2))].join(" | ")} |`);
    }
  } finally {
    await Promise.all(workers.map((worker) => worker.stop()));
    await server?.destroy();
    rmSync(scratch, { recursive: true, force: true });
  }
}

await addRoundFlags(new Command("npm run bench:builds --"))
  .description("Prints the first build's rate, and the median ratio of each other build to it.")
  .argument("<builds...>", "checkouts in which npm run build has been run")
  .addOption(new Option("--stores <names...>", "the stores to measure").choices(STORES).default(STORES))
  .action(async (builds: string[], flags: RoundFlags & { stores: Opening["store"][] }) => {
    console.log(`| Store, work, callers | ${builds.map((build) => basename(resolve(build))).join(" | ")} |`);
    for (const store of flags.stores) await compare(builds, store, flags);
  })
  .parseAsync();
