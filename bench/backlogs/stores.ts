/** Runs a benchmark on SQLite and on PostgreSQL, in scratch stores and processes that are gone afterwards. */

import { randomBytes } from "node:crypto";
import { tmpdir } from "node:os";
import { resolve } from "node:path";
import { Argument } from "commander";
import { Child } from "../../src/bench/child.js";
import { isInMemory } from "../../src/bench/machine.js";
import { scratchAt } from "../../src/bench/scratch.js";
import type { Target } from "../../src/bench/target.js";
import { SCRATCH_PREFIX } from "../../src/bench/workload.js";
import { startPostgres } from "../../tools/postgres-server.js";

type Methods = Record<string, (argument: never) => Promise<unknown>>;

export interface Site<Served extends Methods> {
  newHost(): Child<Served>;
  /** The name of a new scratch store. */
  newName(): string;
}

const STORES = ["sqlite", "postgres"];

export function storesArgument(): Argument {
  return new Argument("[stores...]", "the stores to measure").choices(STORES).default(STORES, "both");
}

export async function forEachStore(
  stores: readonly string[],
  folder: string,
  measure: (label: string, target: Target) => Promise<unknown>,
): Promise<void> {
  if (stores.includes("sqlite")) checkOnDisk(folder, "Name a folder on a disk.");
  if (stores.includes("postgres")) checkOnDisk(tmpdir(), "PostgreSQL keeps its data there: set TMPDIR to a disk.");
  if (stores.includes("sqlite")) await measure("SQLite", { kind: "sqlite", folder: resolve(folder) });
  if (stores.includes("postgres")) {
    const server = await startPostgres();
    await measure("PostgreSQL", { kind: "postgres", url: server.url }).finally(() => server.destroy());
  }
}

export async function atSite<Served extends Methods, Result>(
  { target, hostPath, signal }: { readonly target: Target; readonly hostPath: string; readonly signal: AbortSignal },
  work: (site: Site<Served>) => Promise<Result>,
): Promise<Result> {
  const names: string[] = [];
  const hosts: Child<Served>[] = [];
  try {
    return await work({
      newHost() {
        const host = new Child<Served>(hostPath, signal);
        hosts.push(host);
        return host;
      },
      newName() {
        const name = SCRATCH_PREFIX + randomBytes(6).toString("hex");
        names.push(name);
        return name;
      },
    });
  } finally {
    await Promise.all(hosts.map((host) => host.stop()));
    for (const name of names) await (await scratchAt(target, name)).remove();
  }
}

function checkOnDisk(folder: string, advice: string): void {
  if (isInMemory(folder)) throw new Error(`${folder} is in memory. ${advice}`);
}
