/** `npm run bench:backlogs` */

import { Command } from "commander";
import { figure } from "../../src/base/format.js";
import { sibling } from "../../src/bench/child.js";
import { wholeNumber } from "../../src/bench/flags.js";
import { runInterruptibly } from "../../src/bench/interrupt.js";
import { describeMachine } from "../../src/bench/machine.js";
import type { Target } from "../../src/bench/target.js";
import { addFolderFlag } from "../harness/program.js";
import type { BacklogMethods } from "./host.js";
import { renderResults, type Sizes, type StoreResults } from "./report.js";
import { atSite, forEachStore, type Site, storesArgument } from "./stores.js";

interface Flags {
  readonly folder: string;
  readonly size: number;
  readonly secondMs: number;
}

function sizesOf({ size }: Flags): Sizes {
  return { small: Math.ceil(size / 10), large: size, largeStates: Math.ceil(size / 100) };
}

function measureStore(store: string, target: Target, flags: Flags, signal: AbortSignal): Promise<StoreResults> {
  const sizes = sizesOf(flags);
  const hostPath = sibling(import.meta.url, "host");
  return atSite({ target, hostPath, signal }, async ({ newHost, newName }: Site<BacklogMethods>) => {
    const newJob = (size: number, what: string) => {
      console.error(`${store}: ${what} (${figure(size)})`);
      return { target, name: newName(), size, second: flags.secondMs };
    };
    const host = newHost();
    // Code that is still cold would slow the small backlog most, and so flatter the ratios.
    await host.call("backlogs", { ...newJob(sizes.small, "warming up"), second: flags.secondMs / 10 });
    const small = await host.call("backlogs", newJob(sizes.small, "backlogs"));
    const large = await host.call("backlogs", newJob(sizes.large, "backlogs"));
    const job = newJob(sizes.largeStates, "large states");
    await host.call("writeLargeStates", job);
    // In a process of its own, whose memory has held nothing else.
    return { store, small, large, pruning: await newHost().call("pruneLargeStates", job) };
  });
}

async function measure(stores: readonly string[], flags: Flags, signal: AbortSignal): Promise<void> {
  const results: StoreResults[] = [];
  try {
    await forEachStore(stores, flags.folder, async (store, target) => {
      results.push(await measureStore(store, target, flags, signal));
    });
  } finally {
    // What was measured and checked before an interruption is still good.
    if (results.length > 0) console.log(`${renderResults(results, sizesOf(flags))}\n\n${describeMachine()}.`);
  }
}

await addFolderFlag(new Command("npm run bench:backlogs --"))
  .description("measure how Earnest's costs grow with a backlog")
  .addArgument(storesArgument())
  .option("--size <n>", "the larger backlog; the smaller is a tenth of it", wholeNumber(10, 10_000_000), 100_000)
  .option("--second-ms <ms>", "how long a second lasts in the cases that wait", wholeNumber(10, 60_000), 1_000)
  .action((stores: string[], flags: Flags) => runInterruptibly((signal) => measure(stores, flags, signal)))
  .parseAsync();
