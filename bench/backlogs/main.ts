/** `npm run bench:backlogs` */

import { randomBytes } from "node:crypto";
import { tmpdir } from "node:os";
import { resolve } from "node:path";
import { Argument, Command } from "commander";
import { figure } from "../../src/base/format.js";
import { Child, sibling } from "../../src/bench/child.js";
import { wholeNumber } from "../../src/bench/flags.js";
import { runInterruptibly } from "../../src/bench/interrupt.js";
import { describeMachine, isInMemory } from "../../src/bench/machine.js";
import { scratchAt } from "../../src/bench/scratch.js";
import type { Target } from "../../src/bench/target.js";
import { SCRATCH_PREFIX } from "../../src/bench/workload.js";
import { startPostgres } from "../../tools/postgres-server.js";
import { addFolderFlag } from "../harness/program.js";
import type { BacklogMethods } from "./host.js";
import { renderResults, type Sizes, type StoreResults } from "./report.js";

interface Flags {
  readonly folder: string;
  readonly size: number;
  readonly secondMs: number;
}

const STORES = ["sqlite", "postgres"];

function sizesOf({ size }: Flags): Sizes {
  return { small: Math.ceil(size / 10), large: size, largeStates: Math.ceil(size / 100) };
}

async function measureStore(store: string, target: Target, flags: Flags, signal: AbortSignal): Promise<StoreResults> {
  const sizes = sizesOf(flags);
  const names: string[] = [];
  const hosts: Child<BacklogMethods>[] = [];
  const newHost = (): Child<BacklogMethods> => {
    const host = new Child<BacklogMethods>(sibling(import.meta.url, "host"), signal);
    hosts.push(host);
    return host;
  };
  const newJob = (size: number, what: string) => {
    console.error(`${store}: ${what} (${figure(size)})`);
    const name = SCRATCH_PREFIX + randomBytes(6).toString("hex");
    names.push(name);
    return { target, name, size, second: flags.secondMs };
  };

  try {
    const host = newHost();
    // Code that is still cold would slow the small backlog most, and so flatter the ratios.
    await host.call("backlogs", { ...newJob(sizes.small, "warming up"), second: flags.secondMs / 10 });
    const small = await host.call("backlogs", newJob(sizes.small, "backlogs"));
    const large = await host.call("backlogs", newJob(sizes.large, "backlogs"));
    const job = newJob(sizes.largeStates, "large states");
    await host.call("writeLargeStates", job);
    // In a process of its own, whose memory has held nothing else.
    return { store, small, large, pruning: await newHost().call("pruneLargeStates", job) };
  } finally {
    await Promise.all(hosts.map((host) => host.stop()));
    for (const name of names) await (await scratchAt(target, name)).remove();
  }
}

function checkOnDisk(folder: string, advice: string): void {
  if (isInMemory(folder)) throw new Error(`${folder} is in memory. ${advice}`);
}

async function measure(stores: readonly string[], flags: Flags, signal: AbortSignal): Promise<void> {
  if (stores.includes("sqlite")) checkOnDisk(flags.folder, "Name a folder on a disk.");
  if (stores.includes("postgres")) checkOnDisk(tmpdir(), "PostgreSQL keeps its data there: set TMPDIR to a disk.");
  const results: StoreResults[] = [];
  try {
    if (stores.includes("sqlite")) {
      results.push(await measureStore("SQLite", { kind: "sqlite", folder: resolve(flags.folder) }, flags, signal));
    }
    if (stores.includes("postgres")) {
      const server = await startPostgres();
      const measured = measureStore("PostgreSQL", { kind: "postgres", url: server.url }, flags, signal);
      results.push(await measured.finally(() => server.destroy()));
    }
  } finally {
    // What was measured and checked before an interruption is still good.
    if (results.length > 0) console.log(`${renderResults(results, sizesOf(flags))}\n\n${describeMachine()}.`);
  }
}

await addFolderFlag(new Command("npm run bench:backlogs --"))
  .description("measure how Earnest's costs grow with a backlog")
  .addArgument(new Argument("[stores...]", "the stores to measure").choices(STORES).default(STORES, "both"))
  .option("--size <n>", "the larger backlog; the smaller is a tenth of it", wholeNumber(10, 10_000_000), 100_000)
  .option("--second-ms <ms>", "how long a second lasts in the cases that wait", wholeNumber(10, 60_000), 1_000)
  .action((stores: string[], flags: Flags) => runInterruptibly((signal) => measure(stores, flags, signal)))
  .parseAsync();
