/** `npm run bench:peers`. The script first installs and builds bench/peers. */

import { tmpdir } from "node:os";
import { fileURLToPath } from "node:url";
import { Argument, Command } from "commander";
import pg from "pg";
import { counted } from "../src/base/format.js";
import { runInterruptibly } from "../src/bench/interrupt.js";
import { isInMemory } from "../src/bench/machine.js";
import { startPostgres } from "../tools/postgres-server.js";
import { type Arena, type ArenaOptions, contenderPath, inArena, type Lane } from "./harness/arena.js";
import { compare, describeMethod, type Row, renderRows } from "./harness/comparison.js";
import type { Setup } from "./harness/contender.js";
import { addRoundFlags, type RoundFlags } from "./harness/program.js";

interface Peer {
  readonly name: string;
  readonly path: string;
  readonly variant?: Pick<Setup, "named" | "keyed">;
  /** The ratio to reach, by the number of callers. */
  readonly targets: Readonly<Record<number, number>>;
}

/** Peers are built inside their own package, where their imports resolve. This file runs from bench/dist/bench. */
function peerPath(name: string): string {
  return fileURLToPath(new URL(`../../peers/dist/bench/peers/${name}.js`, import.meta.url));
}

const KEYED: Peer = {
  name: "Earnest, with keys",
  path: contenderPath("earnest"),
  variant: { keyed: true },
  targets: {},
};
const ON_FILES: Peer[] = [
  { name: "hand-written SQLite", path: contenderPath("hand-written-sqlite"), targets: { 64: 8, 1: 0.75 } },
  { name: "Deno KV", path: peerPath("deno-kv"), targets: { 64: 15 } },
  { name: "PouchDB (no fsync)", path: peerPath("pouchdb"), targets: {} },
  KEYED,
];
const ON_POSTGRES: Peer[] = [
  { name: "hand-written pg", path: contenderPath("hand-written-pg"), targets: { 64: 4.5, 1: 0.65 } },
  { name: "hand-written pg, named", path: contenderPath("hand-written-pg"), variant: { named: true }, targets: {} },
  { name: "DBOS", path: peerPath("dbos"), targets: { 64: 25 } },
  KEYED,
];
const ENTITIES = 1_024;

async function race(arena: Arena, store: string, peers: Peer[], setup: Omit<Setup, "folder">): Promise<Row[]> {
  const entrants = new Map([["Earnest", await arena.enter(contenderPath("earnest"), setup)]]);
  for (const { name, path, variant } of peers) entrants.set(name, await arena.enter(path, { ...setup, ...variant }));
  const rows: Row[] = [];
  for (const callers of [64, 1]) {
    const name = `${store}, ${counted(callers, "caller")}`;
    console.error(name);
    const lanes: Record<string, Lane> = {};
    for (const [who, entrant] of entrants) lanes[who] = { entrant, callers, operation: "action" };
    const rounds = await arena.race(lanes);
    for (const { name: against, targets } of peers) {
      const atLeast = targets[callers];
      const goal = atLeast === undefined ? undefined : { atLeast };
      rows.push(compare({ name, ours: rounds.Earnest ?? [], against, theirs: rounds[against] ?? [], goal }));
    }
  }
  return rows;
}

/** Returns the server's version. */
async function checkDurable(url: string): Promise<string> {
  const client = new pg.Client(url);
  await client.connect();
  try {
    const show = async (name: string): Promise<string> => (await client.query(`SHOW ${name}`)).rows[0][name];
    for (const name of ["fsync", "synchronous_commit", "full_page_writes"]) {
      if ((await show(name)) !== "on") throw new Error(`PostgreSQL is not durable: ${name} is off.`);
    }
    return await show("server_version");
  } finally {
    await client.end();
  }
}

async function measure(stores: readonly string[], flags: RoundFlags, signal: AbortSignal): Promise<void> {
  if (stores.includes("postgres") && isInMemory(tmpdir())) {
    throw new Error(`PostgreSQL would keep its data in ${tmpdir()}, which is in memory. Set TMPDIR to a disk.`);
  }
  const options: ArenaOptions = { ...flags, signal, fsyncsMs: [] };
  const rows: Row[] = [];
  let serverNote = "";
  if (stores.includes("sqlite")) {
    rows.push(...(await inArena(options, (arena) => race(arena, "SQLite", ON_FILES, { entities: ENTITIES }))));
  }
  if (stores.includes("postgres")) {
    const server = await startPostgres();
    try {
      serverNote = `\nPostgreSQL ${await checkDurable(server.url)} shares those cores, with fsync and synchronous_commit on.`;
      const setup = { entities: ENTITIES, postgresUrl: server.url };
      rows.push(...(await inArena(options, (arena) => race(arena, "PostgreSQL", ON_POSTGRES, setup))));
    } finally {
      await server.destroy();
    }
  }
  console.log(`${renderRows(rows)}\n\n${describeMethod(options)}${serverNote}`);
}

const STORES = ["sqlite", "postgres"];

await addRoundFlags(new Command("npm run bench:peers --"))
  .description("measure Earnest side by side with hand-written code and other libraries")
  .addArgument(new Argument("[stores...]", "the stores to compare on").choices(STORES).default(STORES, "both"))
  .action((stores: string[], flags: RoundFlags) => runInterruptibly((signal) => measure(stores, flags, signal)))
  .parseAsync();
