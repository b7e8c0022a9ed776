/** Runs under the recorder. Each worker repeats the requests of those before it, as clients do after a crash. */

import { openSync, writeSync } from "node:fs";
import { join } from "node:path";
import Sqlite from "better-sqlite3";
import { createEngine, defineEntity, type Engine, unwrap } from "earnest-store";
import { sqliteStore } from "earnest-store/sqlite";
import { backUp } from "../../stores/sqlite/backup.js";
import { FileWatch } from "../../stores/sqlite/file-watch.js";
import { answerCalls } from "../support/processes.js";
import { CLAIMS_FILE, type Claim, STORE_FILE } from "./claims.js";

/** A safeguard to take out, to show that the checks notice. */
export type Weakness = "synchronous-normal" | "no-sync-on-open";

export interface WorkerSettings {
  readonly folder: string;
  readonly weakness: Weakness | undefined;
  /** If given, the store borrows a Database that checkpoints this often, so that cuts fall in checkpoints too. */
  readonly checkpointPages: number | undefined;
}

const { folder, weakness, checkpointPages } = JSON.parse(process.argv[2] as string) as WorkerSettings;
const path = join(folder, STORE_FILE);
const claims = openSync(join(folder, CLAIMS_FILE), "a");
const claim = (what: Claim): unknown => writeSync(claims, JSON.stringify(what));
if (weakness === "no-sync-on-open") FileWatch.prototype.sync = () => {};

const Order = defineEntity<{ id: string; note: string; isPaid: boolean }>("order");
const pay = Order.action("pay", {
  prepare: () => ({}),
  commit(state) {
    claim({ kind: "effect", id: state.id });
    return { state: { ...state, isPaid: true } };
  },
});

let engine: Engine;
let cursor: string | undefined;
let fed = 0;

async function order(number: number): Promise<void> {
  const id = `o${number}`;
  const note = "x".repeat((number * 2_711) % 9_000);
  const created = unwrap(await engine.create(Order, id, { id, note, isPaid: false }, { key: `create-${id}` }));
  claim({ kind: "acknowledged", id, revision: created.revision, ref: created.ref });
  // A dead worker's payment stays held until its lease lapses.
  if ((await engine.get(Order, id))?.pending) return;
  const paid = unwrap(await engine.apply(pay, id, undefined, { key: `pay-${id}` }));
  claim({ kind: "acknowledged", id, revision: paid.revision, ref: paid.ref });
}

/** Reads the feed to its present end. */
async function feed(): Promise<void> {
  const { items } = await engine.list(Order, { limit: 1_000 });
  const total = items.reduce((sum, { revision }) => sum + revision + 1, 0);
  if (fed === total) return;
  for await (const change of engine.changes({ after: cursor })) {
    cursor = change.cursor;
    claim({ kind: "fed", cursor, ref: change.ref });
    if (++fed === total) return;
  }
}

const commands = {
  async open(): Promise<void> {
    const source = checkpointPages ? new Sqlite(path).exec(`PRAGMA wal_autocheckpoint = ${checkpointPages}`) : path;
    const store = sqliteStore(source, weakness === "synchronous-normal" ? { synchronous: "normal" } : {});
    engine = await createEngine({ store, actions: [pay], recovery: false });
  },
  /** Places and pays the first `count` orders, `width` at a time. */
  async work(count: number, width: number): Promise<void> {
    await feed();
    for (let first = 0; first < count; first += width) {
      await Promise.all(Array.from({ length: width }, (_, i) => order(first + i)));
      await feed();
    }
  },
  async backUp(name: string): Promise<void> {
    await backUp(path, join(folder, name), new AbortController().signal);
    claim({ kind: "backup", name });
  },
  close: (): Promise<void> => engine.close(),
};

export type Commands = typeof commands;
answerCalls(commands);
