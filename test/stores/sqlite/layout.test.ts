/** A new store appends its heads, and one that the first release made keeps them in order of id. */

import { randomUUID } from "node:crypto";
import { existsSync, statSync } from "node:fs";
import { copyStore, type Store } from "earnest-store";
import { sqliteStore } from "earnest-store/sqlite";
import { testStore } from "earnest-store/testing";
import { describe, expect, test } from "vitest";
import { applyAll, change, range, write } from "../../../src/testing/conformance/kit.js";
import { migrations } from "../../../stores/sqlite/schema.js";
import { memoryFolder } from "../../../tools/memory-folder.js";
import { scratchPath } from "../../support/scratch.js";
import { connectTo, using } from "../connections.js";
import { database, execute } from "./files.js";

const PAGE = 4_096;

function newPath(): string {
  return scratchPath("store.db", memoryFolder());
}

function releasedPath(path = newPath()): string {
  execute(path, `${migrations("earnest_")[0]} UPDATE earnest_store SET format = 1`);
  return path;
}

/** The suite starts from a store that does not exist, so the first release's tables come with the first opening. */
function releasedStore(): Store {
  const path = newPath();
  const store = sqliteStore(path);
  return {
    name: store.name,
    open(options) {
      if (options?.create !== false && !existsSync(path)) releasedPath(path);
      return store.open(options);
    },
  };
}

function hasAppendedHeads(path: string): boolean {
  return database(path).prepare("SELECT wr FROM pragma_table_list('earnest_heads')").pluck().get() === 0;
}

/** How many pages one batch writes to change the 64 newest of 10,000 entities with random ids. */
async function pagesForNewest(path: string): Promise<number> {
  const connection = await connectTo(sqliteStore(path));
  const ids = range(10_000).map(() => randomUUID());
  await applyAll(connection, write(1, { heads: ids.map((id) => change(id, 0, 0)) }));
  database(path).pragma("wal_checkpoint(TRUNCATE)");
  await applyAll(connection, write(2, { heads: ids.slice(-64).map((id) => change(id, 1, 1)) }));
  return Math.floor(statSync(`${path}-wal`).size / PAGE);
}

describe("a store that the first release made", () => testStore({ test, create: releasedStore }));

test("in a new store, the entities that were created together are changed in few pages", async () => {
  expect(await pagesForNewest(newPath())).toBeLessThan(15);
  expect(await pagesForNewest(releasedPath())).toBeGreaterThan(30);
});

test("a migrated store keeps its heads as they lie, and its copy appends them", async () => {
  const [released, copy] = [releasedPath(), newPath()];
  await using(sqliteStore(released), (connection) => applyAll(connection, write(1, { heads: [change("a", 0, 0)] })));
  await copyStore(sqliteStore(released), sqliteStore(copy));
  expect([released, copy].map(hasAppendedHeads)).toEqual([false, true]);
});
