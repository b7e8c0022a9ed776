/** Changes an entity and a row together, and kills itself at the point that it is given. */

import { createEngine, defineEntity } from "earnest-store";
import { postgresParticipant } from "earnest-store/postgres";
import { sqliteStore } from "earnest-store/sqlite";
import { faultyStore } from "earnest-store/testing";
import pg from "pg";

const [path, url, point] = process.argv.slice(2) as [string, string, string];
const reach = (here: string) => here === point && process.kill(process.pid, "SIGKILL");
const pool = new pg.Pool({ connectionString: url });

const resources = ["first", "second"].map((name) => {
  const participant = postgresParticipant({ name, pool });
  for (const phase of ["vote", "finish"] as const) {
    const real = participant[phase];
    participant[phase] = async (context) => {
      reach(`before ${name} ${phase}`);
      await real(context);
      reach(`after ${name} ${phase}`);
    };
  }
  return participant;
});

const store = faultyStore(
  sqliteStore(path),
  ({ writes }) => void (writes[0]?.status === "committed" && reach("at the decision")),
);
const engine = await createEngine({ store, resources, recovery: false });
await engine.transaction(async (tx) => {
  await tx.create(defineEntity("order"), point, {});
  for (const resource of resources) await resource.query(tx, "INSERT INTO lines VALUES ($1)", [point]);
});
await pool.end();
