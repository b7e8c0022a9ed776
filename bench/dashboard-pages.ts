/** Times every page on a SQLite store of a million transactions: `node --import tsx bench/dashboard-pages.ts`. */

import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createEngine, defineEntity, type Store, unwrap } from "earnest-store";
import { runJournal } from "earnest-store/runs";
import { sqliteStore } from "earnest-store/sqlite";
import { monotonicFactory } from "ulid";
import { listen } from "../src/server/listen.js";
import type { Write } from "../src/store/contract.js";

const TRANSACTIONS = 1_000_000;
const BATCH = 10_000;
/** All of them fall within the chart, which is its worst case. */
const SPAN_MS = 22 * 3_600_000;

/** Writes rows as the engine would have. A tenth go to one entity, and the others to a new entity every four. */
async function fill(store: Store): Promise<void> {
  const connection = await store.open();
  const [nextRef, start] = [monotonicFactory(Math.random), Date.now() - SPAN_MS];
  const revisions = new Map<string, number>();
  const writeOf = (i: number): Write => {
    const at = start + Math.floor((i / TRANSACTIONS) * SPAN_MS);
    const id = i % 10 === 0 ? "busy" : `o${String(i >> 2).padStart(6, "0")}`;
    const base = revisions.get(id) ?? -1;
    const isAborted = base >= 0 && i % 50 === 7;
    const [action, kind] = base < 0 ? ["create", "create"] : ["edit", "update"];
    const steps = [{ entity: "order", id, action, kind, base, version: 1, args: { cents: i } }];
    const status = isAborted ? "aborted" : "committed";
    const journal = JSON.stringify([
      { type: "begun", at, steps },
      { type: status, at },
    ]);
    const change = { state: JSON.stringify({ status: "open", cents: i }), version: 1 };
    const head = { entity: "order", id, expectedTag: base < 0 ? 0 : 1, holder: null, revision: base + 1, change };
    if (!isAborted) revisions.set(id, base + 1);
    const fixed = { tag: 1, expectedTag: 0, dueAt: null, key: null, part: null, partCount: 0 };
    return {
      ...fixed,
      ref: nextRef(at),
      at,
      status,
      actions: `[["order","${action}"]]`,
      journal,
      heads: isAborted ? [] : [head],
    };
  };
  for (let first = 0; first < TRANSACTIONS; first += BATCH) {
    const applied = await connection.write(Array.from({ length: BATCH }, (_, i) => writeOf(first + i)));
    if (applied.includes(false)) throw new Error("The store refused a write.");
  }
  await connection.close();
}

async function medianMs(url: string): Promise<number> {
  const times: number[] = [];
  for (let i = 0; i < 5; i++) {
    const began = performance.now();
    const response = await fetch(url);
    const text = await response.text();
    if (!response.ok) throw new Error(`${url}: ${text}`);
    times.push(performance.now() - began);
  }
  return Math.round(times.sort((a, b) => a - b)[2] ?? Number.NaN);
}

const folder = mkdtempSync(join(tmpdir(), "earnest-"));
try {
  const store = sqliteStore(join(folder, "million.db"));
  await fill(store);
  const pay = defineEntity<object>("order").action("pay", {
    prepare: () => ({}),
    commit: () => Promise.reject(new Error("timed out")),
    retry: { attempts: 1 },
  });
  const engine = await createEngine({ store, actions: [pay], recovery: false, onError: () => {} });
  await engine.apply(pay, "o000001");
  const ref = (await engine.transactions({ status: "parked" })).items[0]?.ref;
  const runs = runJournal(engine);
  await Promise.all(Array.from({ length: 500 }, (_, i) => runs.start({ label: `job ${i}` })));
  const { id } = unwrap(await runs.start({ label: "import" })).run;
  await Promise.all(Array.from({ length: 10_000 }, (_, i) => runs.log(id, { level: "info", messages: `row ${i}` })));

  const { url, close } = await listen({ engine, port: 0, allowWrites: true });
  const deep = (await engine.transactions({ limit: 100 })).next;
  const filters = [
    "",
    `after=${deep}`,
    "status=unsettled",
    "status=aborted",
    "status=committed",
    "entity=order",
    "action=none",
  ];
  const paths = [
    ...["/", "/?span=30d", "/search?q=o123456"],
    ...filters.map((filter) => `/transactions?${filter}`),
    ...[`/transactions/${ref}`, `/transactions/${ref}/resolve?as=done`],
    ...["/entities", "/entities?prefix=o2", "/entity?name=order&id=busy", "/entity?name=order&id=busy&revision=500"],
    ...["/runs", `/runs/${id}`, `/runs/${id}?after=9900`, `/runs/${id}?only=problems`, "/transacs", `/transacs/${id}`],
  ];
  for (const path of paths) console.log(`${String(await medianMs(url + path)).padStart(6)} ms  ${path}`);
  await close();
  await engine.close();
} finally {
  rmSync(folder, { recursive: true, force: true });
}
