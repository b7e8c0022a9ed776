/** Prints what the write lock costs as engines multiply, with and without a synchronous standby. */

import { createEngine, defineEntity, type Engine } from "earnest-store";
import { postgresStore } from "earnest-store/postgres";
import { type PostgresServer, startPostgres } from "../tools/postgres-server.js";

const CALLERS = 64;
const ENTITIES = 1_024;
const ROUNDS = 5;
const ROUND_MS = 400;

const Tally = defineEntity<{ count: number; request: string }>("tally");
const add = Tally.action("add", {
  prepare: (_, request: string) => request,
  commit: async ({ count }, request) => ({ state: { count: count + 1, request } }),
});

/** Each caller has entities of its own, so that only the lock is shared. */
async function rate(engines: Engine[]): Promise<number> {
  const started = performance.now();
  let done = 0;
  const call = async (_: unknown, caller: number): Promise<void> => {
    const engine = engines[caller % engines.length] as Engine;
    for (let n = caller; performance.now() - started < ROUND_MS; n += CALLERS, done++) {
      if (!(await engine.apply(add, String(n % ENTITIES), "")).ok) throw new Error("A call was refused.");
    }
  };
  await Promise.all(Array.from({ length: CALLERS }, call));
  return (done * 1_000) / (performance.now() - started);
}

async function enginesOn(server: PostgresServer): Promise<Engine[]> {
  const open = () => createEngine({ store: postgresStore(server.url), actions: [add], recovery: false });
  const engines = await Promise.all(Array.from({ length: 16 }, open));
  const create = (_: unknown, n: number) => engines[0]?.create(Tally, String(n), { count: 0, request: "" });
  await Promise.all(Array.from({ length: ENTITIES }, create));
  return engines;
}

const alone = await startPostgres();
const primary = await startPostgres({ settings: { synchronous_standby_names: "*" } });
const standby = await startPostgres({ standbyOf: primary });
const all = { none: await enginesOn(alone), synchronous: await enginesOn(primary) };
const cases = Object.entries(all).flatMap(([name, engines]) =>
  [1, 4, 16].map((count) => ({ name, engines: engines.slice(0, count), rates: [] as number[] })),
);
// The first round only warms up.
for (let round = 0; round <= ROUNDS; round++) for (const { engines, rates } of cases) rates.push(await rate(engines));

const median = (rates: number[]): number => rates.slice(1).sort((a, b) => a - b)[ROUNDS >> 1] as number;
console.table(
  cases.map(({ name, engines, rates }) => ({
    standby: name,
    engines: engines.length,
    "calls a second": Math.round(median(rates)),
    ratio: Number((median(rates) / median(cases[0]?.rates ?? [])).toFixed(2)),
  })),
);
await Promise.all([...all.none, ...all.synchronous].map((engine) => engine.close()));
for (const server of [alone, primary, standby]) await server.destroy();
