import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import Sqlite from "better-sqlite3";
import { createEngine, defineEntity, type Engine } from "earnest-store";
import { sqliteStore } from "earnest-store/sqlite";
import { type Claim, STORE_FILE } from "./claims.js";

const Order = defineEntity<unknown>("order");

/** Starts an engine on the files that a cut left, and returns what is wrong with them. */
export async function audit(folder: string, files: Map<string, Buffer>, claims: readonly Claim[]): Promise<string[]> {
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder);
  for (const [name, bytes] of files) writeFileSync(join(folder, name), bytes);
  const problems = await auditFile(join(folder, STORE_FILE), claims);
  for (const [i, claim] of claims.entries()) {
    if (claim.kind !== "backup") continue;
    const inBackup = await auditFile(join(folder, claim.name), claims.slice(0, i));
    problems.push(...inBackup.map((problem) => `${problem}, in the backup`));
  }
  return problems;
}

async function auditFile(path: string, claims: readonly Claim[]): Promise<string[]> {
  const db = new Sqlite(path);
  try {
    // The audit's own writes need not last.
    db.pragma("synchronous = OFF");
    const integrity = db.pragma("integrity_check", { simple: true });
    if (integrity !== "ok") return [`damaged: ${integrity}`];
    await using engine = await createEngine({ store: sqliteStore(db, { synchronous: "normal" }), recovery: false });
    const feed = await readFeed(engine);
    const problems: string[] = [];
    for (const claim of claims)
      if (!(await holds(engine, feed, claim))) problems.push(`lost: ${JSON.stringify(claim)}`);
    return problems;
  } catch (error) {
    return [`unreadable: ${error}`];
  } finally {
    db.close();
  }
}

/** The ref at each cursor. */
async function readFeed(engine: Engine): Promise<Map<string, string>> {
  const { items } = await engine.list(Order, { limit: 1_000 });
  const total = items.reduce((sum, { revision }) => sum + revision + 1, 0);
  const feed = new Map<string, string>();
  if (total === 0) return feed;
  for await (const { cursor, ref } of engine.changes()) if (feed.set(cursor, ref).size === total) break;
  return feed;
}

async function holds(engine: Engine, feed: Map<string, string>, claim: Claim): Promise<boolean> {
  if (claim.kind === "backup") return true;
  if (claim.kind === "fed") return feed.get(claim.cursor) === claim.ref;
  const order = await engine.get(Order, claim.id);
  if (!order) return false;
  if (claim.kind === "effect") return order.revision === 1 || order.pending?.status === "committing";
  return order.revision >= claim.revision && (await engine.inspect(claim.ref))?.status === "committed";
}
