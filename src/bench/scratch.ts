import { accessSync, constants, mkdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { messageOf } from "../store/contract.js";
import type { Scratch } from "./module-scratch.js";
import { moduleScratch } from "./module-scratch.js";
import { describeTarget, type Target } from "./target.js";

/** Drivers are imported only when used. The name must be fit for a folder and for a schema. */
export async function scratchAt(target: Target, name: string): Promise<Scratch> {
  if (target.kind === "sqlite") return sqliteScratch(target.folder, name);
  if (target.kind === "postgres") return postgresScratch(target, name);
  if (target.kind === "module") return moduleScratch(target.path, name);
  const store = (await import("../../stores/memory/index.js")).memoryStore();
  return { check: async () => {}, store: async () => store, remove: async () => undefined };
}

/** A file of its own. Tables in the user's file would lock it, switch it to WAL and leave it larger. */
function sqliteScratch(parent: string, name: string): Scratch {
  const folder = join(parent, name);
  return {
    async check() {
      try {
        accessSync(parent, constants.W_OK);
      } catch (cause) {
        throw new Error(`Cannot write scratch data in ${parent}. Name another folder with --store.`, { cause });
      }
    },
    async store() {
      mkdirSync(folder, { recursive: true });
      return (await import("../../stores/sqlite/index.js")).sqliteStore(join(folder, "store.db"));
    },
    async remove() {
      rmSync(folder, { recursive: true, force: true });
      return undefined;
    },
  };
}

function postgresScratch(target: Target & { kind: "postgres" }, schema: string): Scratch {
  const query = async (sql: string): Promise<Record<string, unknown>[]> => {
    const { default: pg } = await import("pg").catch((cause: unknown) => {
      throw new Error("PostgreSQL needs the pg package. Run: npm install pg", { cause });
    });
    try {
      const client = new pg.Client({ connectionString: target.url, connectionTimeoutMillis: 10_000 });
      // The query fails with the same error.
      client.on("error", () => {});
      await client.connect();
      return (await client.query(sql).finally(() => client.end())).rows;
    } catch (cause) {
      const reason = messageOf(cause instanceof AggregateError ? cause.errors[0] : cause);
      throw new Error(`Cannot use ${describeTarget(target)}: ${reason}. Check --store and the server.`, { cause });
    }
  };
  return {
    async check() {
      const [row] = await query("SELECT has_database_privilege(current_database(), 'CREATE') AS allowed");
      if (row?.allowed) return;
      throw new Error("The benchmark needs a schema of its own. Grant this role CREATE on the database.");
    },
    store: async () => (await import("../../stores/postgres/index.js")).postgresStore({ url: target.url, schema }),
    async remove() {
      await query(`DROP SCHEMA IF EXISTS ${schema} CASCADE`);
      return undefined;
    },
  };
}
