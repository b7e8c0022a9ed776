import { AssertionError } from "node:assert";
import { spawnSync } from "node:child_process";
import { setImmediate as nextTurn } from "node:timers/promises";
import { memoryStore } from "earnest-store/memory";
import type { EntryTable, EntryWrite, Store, StoreConnection, StoredRevision, Write } from "earnest-store/store";
import { type TestStoreOptions, testStore } from "earnest-store/testing";
import { expect, test, vi } from "vitest";
import { compiled } from "../support/build.js";
import { type Alteration, altered } from "./connections.js";

const NONE = { entities: [], refs: [], keys: [] };
const EVERYTHING = 1e6;

function casesOf(options: Omit<TestStoreOptions, "test">): Map<string, () => Promise<void>> {
  const cases = new Map<string, () => Promise<void>>();
  testStore({ test: (name, run) => cases.set(name, run), ...options });
  return cases;
}

/** Changes each write just before it is applied. */
function rewriting(rewrite: (write: Write, real: StoreConnection) => Write | Promise<Write>): Alteration {
  return (real) => ({
    async write(writes) {
      const applied: boolean[] = [];
      for (const write of writes) applied.push(...(await real.write([await rewrite(write, real)])));
      return applied;
    },
  });
}

async function withCurrentTags(write: Write, real: StoreConnection): Promise<Write> {
  const { entities } = await real.read({ ...NONE, entities: write.heads });
  return { ...write, heads: write.heads.map((head, i) => ({ ...head, expectedTag: entities[i]?.tag ?? 0 })) };
}

async function headsMatch({ heads }: Write, real: StoreConnection): Promise<boolean> {
  const { entities } = await real.read({ ...NONE, entities: heads });
  return heads.every((head, i) => head.expectedTag === (entities[i]?.tag ?? 0));
}

function feeding(change: (revisions: StoredRevision[]) => StoredRevision[]): Alteration {
  return (real) => ({
    feed: (after, limit) => real.feed(after, limit).then((page) => ({ ...page, revisions: change(page.revisions) })),
  });
}

function sortingEntities(compare: (a: string, b: string) => number): Alteration {
  return (real) => ({
    entities: async (from, limit) =>
      (await real.entities(from, limit)).sort((a, b) => compare(a.entity, b.entity) || compare(a.id, b.id)),
  });
}

function rewritingEntries(rewrite: (change: EntryWrite) => EntryWrite): Alteration {
  return rewriting((write) => ({ ...write, entries: write.entries?.map(rewrite) }));
}

function withEntryTable(alter: (real: EntryTable) => Partial<EntryTable>): Alteration {
  return ({ entries }) => ({ entries: entries && { ...entries, ...alter(entries) } });
}

/** By the subject whose tests must notice. */
const FAULTS: Record<string, Record<string, Alteration>> = {
  connections: {
    "works after closing": () => ({ close: async () => {} }),
    "tells the time in seconds": (real) => ({
      read: async (query) => ({ ...(await real.read(query)), now: Math.floor(Date.now() / 1000) }),
    }),
    "caches what it has read": (real) => {
      const cache = new Map<string, ReturnType<StoreConnection["read"]>>();
      return {
        read(query) {
          const answer = (query.entities.length > 0 && cache.get(JSON.stringify(query))) || real.read(query);
          cache.set(JSON.stringify(query), answer);
          return answer;
        },
      };
    },
  },
  entries: {
    "drops the entries of a write": rewriting((write) => ({ ...write, entries: [] })),
    "ignores the tags of entries": rewritingEntries((each) =>
      typeof each.when === "number" ? { ...each, when: "always" } : each,
    ),
    "refuses a write whose if-new entry exists": rewritingEntries((each) =>
      each.when === "if-new" ? { ...each, when: 0 } : each,
    ),
    "ignores unlessKeyUsed": rewritingEntries((each) => ({ ...each, unlessKeyUsed: undefined })),
    "takes an empty value for a delete": rewritingEntries((each) => ({ ...each, value: each.value || null })),
    "keeps the entries of a refused write": rewriting(async ({ entries = [], ...write }, real) => {
      const [isApplied] = (await real.entries?.write([{ tag: write.tag, entries }])) ?? [];
      return isApplied ? write : { ...write, expectedTag: -1 };
    }),
    "checks an entry's tag before it takes the lock": withEntryTable((real) => ({
      async write(writes) {
        const applied: boolean[] = [];
        for (const { tag, entries } of writes) {
          const found = await real.get(entries.map(({ key }) => key));
          const holds = entries.every(({ when }, i) => typeof when !== "number" || when === (found[i]?.tag ?? 0));
          const unchecked = entries.map((each) =>
            each.when === "if-new" ? each : { ...each, when: "always" as const },
          );
          if (holds) await real.write([{ tag, entries: unchecked }]);
          applied.push(holds);
        }
        return applied;
      },
    })),
    "orders entries by UTF-16": withEntryTable((real) => ({
      scan: async (query) => (await real.scan(query)).sort((a, b) => (a.key < b.key === !query.descending ? -1 : 1)),
    })),
    "includes the end of a range": withEntryTable((real) => ({
      count: ({ from, to }) => real.count({ from, to: `${to}\x01` }),
    })),
    "pages what is due by time alone": withEntryTable((real) => ({
      due: ({ after, ...query }) => real.due({ ...query, after: after && { ...after, key: "\u{10FFFF}" } }),
    })),
    "does not load entries": (real) => ({ load: (rows, run) => real.load({ ...rows, entries: [] }, run) }),
  },
  writes: {
    "ignores the tags of heads": rewriting(withCurrentTags),
    "checks only the first head": rewriting(async (write, real) => ({
      ...write,
      heads: [...write.heads.slice(0, 1), ...(await withCurrentTags(write, real)).heads.slice(1)],
    })),
    "ignores the tag of the transaction": rewriting(async (write, real) => ({
      ...write,
      expectedTag: (await real.read({ ...NONE, refs: [write.ref] })).refs[0]?.tag ?? 0,
    })),
    "lets a key be used twice": rewriting(async (write, real) => {
      const [owner] = (await real.read({ ...NONE, keys: [write.key ?? ""] })).keys;
      return owner && owner.ref !== write.ref ? { ...write, key: null } : write;
    }),
    "keeps the transaction of a refused write": (real) => ({
      async write(writes) {
        const applied = await real.write(writes);
        await real.write(writes.filter((_, i) => !applied[i]).map((write) => ({ ...write, heads: [] })));
        return applied;
      },
    }),
    "says that a refused write was applied": (real) => ({
      write: async (writes) => (await real.write(writes)).map(() => true),
    }),
    "drops parts": rewriting((write) => ({ ...write, part: null })),
    "drops holders": rewriting((write) => ({
      ...write,
      heads: write.heads.map((head) => ({ ...head, holder: null })),
    })),
    "leaves missing rows out of an answer": (real) => ({
      read: (query) => real.read(query).then((result) => ({ ...result, refs: result.refs.filter(Boolean) })),
    }),
  },
  batches: {
    "applies a batch in order of ref": (real) => ({
      async write(writes) {
        const sorted = writes.map((write, i) => ({ write, i })).sort((a, b) => a.write.ref.localeCompare(b.write.ref));
        const applied = await real.write(sorted.map(({ write }) => write));
        return writes.map((_, i) => applied[sorted.findIndex((each) => each.i === i)] === true);
      },
    }),
    "judges a batch by the rows as they were before it": (real) => ({
      async write(writes) {
        const allowed = await Promise.all(writes.map((write) => headsMatch(write, real)));
        return real.write(writes.map((write, i) => (allowed[i] ? write : { ...write, expectedTag: -1 })));
      },
    }),
  },
  values: {
    "orders ids as JavaScript does": sortingEntities((a, b) => Number(a > b) - Number(a < b)),
    "orders ids by locale": sortingEntities((a, b) => a.localeCompare(b)),
    "folds the case of keys": rewriting((write) => ({ ...write, key: write.key?.toLowerCase() ?? null })),
    "normalises Unicode": rewriting((write) => ({
      ...write,
      heads: write.heads.map((head) => ({ ...head, id: head.id.normalize() })),
    })),
    "reformats JSON": rewriting((write) => ({ ...write, journal: JSON.stringify(JSON.parse(write.journal)) })),
    "keeps 32 bits of a tag": rewriting((write) => ({ ...write, tag: write.tag >>> 0 })),
  },
  history: {
    "leaves out the end of a range": (real) => ({
      history: (key, first, last) => real.history(key, first, Math.max(0, last - 1)),
    }),
    "gives history newest first": (real) => ({ history: async (...range) => (await real.history(...range)).reverse() }),
    "repeats the position that a feed starts after": (real) => ({
      feed: (after, limit) => real.feed(after - 1, limit),
    }),
    "orders the feed by ref": feeding((revisions) => revisions.sort((a, b) => a.ref.localeCompare(b.ref))),
  },
  scans: {
    "hides tombstones": (real) => ({
      entities: async (from, limit) => (await real.entities(from, limit)).filter(({ state }) => state !== null),
    }),
    "misses what is due just now": (real) => ({
      transactions: (query) => real.transactions({ ...query, dueBy: query.dueBy && query.dueBy - 1 }),
    }),
    "limits before it reverses": (real) => ({
      async transactions(query) {
        const rows = await real.transactions({ ...query, descending: false });
        return query.descending ? rows.reverse() : rows;
      },
    }),
    "counts without bounds": (real) => ({ count: ({ status, dueBy }) => real.count({ status, dueBy }) }),
    "takes _ for a wildcard": (real) => ({
      async transactions({ contains, limit, ...filter }) {
        const pattern = new RegExp((contains ?? "").replace(/[.*\\]/g, "\\$&").replaceAll("_", "."));
        const rows = await real.transactions({ ...filter, limit: EVERYTHING });
        return rows.filter(({ actions }) => pattern.test(actions)).slice(0, limit);
      },
    }),
  },
  prune: {
    "keeps pruned transactions": (real) => ({ prune: (_, positions) => real.prune([], positions) }),
    "counts rows that were already gone": (real) => ({
      async prune(refs, positions) {
        const { prunedCount } = (await real.feed(0, 1)).marks;
        await real.prune(refs, positions);
        await real.load({ marks: { ...(await real.feed(0, 1)).marks, prunedCount: prunedCount + positions.length } });
      },
    }),
  },
  load: {
    "renumbers positions": (real) => ({
      load: (rows) => real.load({ ...rows, revisions: rows.revisions?.map((row, i) => ({ ...row, position: i + 1 })) }),
    }),
    "keeps its own marks": (real) => ({ load: (rows) => real.load({ ...rows, marks: undefined }) }),
    "never replaces a transaction": (real) => ({
      load: async (rows) => real.load((await real.count({})) > 0 ? { ...rows, transactions: [] } : rows),
    }),
  },
  races: {
    "checks heads without locking them": (real) => ({
      async write(writes) {
        const applied: boolean[] = [];
        for (const write of writes) {
          const isAllowed = await headsMatch(write, real);
          await nextTurn();
          applied.push(isAllowed && (await real.write([await withCurrentTags(write, real)]))[0] === true);
        }
        return applied;
      },
    }),
    "reads each kind of row at another moment": (real) => ({
      async read(query) {
        const { entities } = await real.read(query);
        await nextTurn();
        return { ...(await real.read(query)), entities };
      },
    }),
    "reads the marks after the feed": (real) => ({
      async feed(after, limit) {
        const { revisions } = await real.feed(after, limit);
        await nextTurn();
        return { ...(await real.feed(after, limit)), revisions };
      },
    }),
    "shows a large write in the feed only after later ones": (real) => {
      const seen = new Set<string>();
      return feeding((revisions) => {
        const visible = revisions.filter(({ id, ref }) => !id.startsWith("2-") || seen.has(ref));
        for (const { ref } of revisions) seen.add(ref);
        return visible;
      })(real);
    },
  },
};

const faults = Object.entries(FAULTS).flatMap(([subject, alterations]) =>
  Object.entries(alterations).map(([fault, alter]) => [fault, subject, alter] as const),
);

async function firstFailure(subject: string, create: () => Store): Promise<unknown> {
  try {
    for (const [name, run] of casesOf({ create })) if (name.startsWith(subject)) await run();
    return undefined;
  } catch (error) {
    return error;
  }
}

test.each(faults)("the suite catches a store that %s", async (_, subject, alter) => {
  expect(await firstFailure(subject, () => altered(memoryStore(), alter))).toBeInstanceOf(AssertionError);
});

test("the suite passes a store that is wrapped in the same way but not broken", async () => {
  const harmless = rewriting((write) => write);
  expect(await firstFailure("", () => altered(memoryStore(), harmless))).toBeUndefined();
});

test("the suite passes a store without entries", async () => {
  expect(await firstFailure("", () => altered(memoryStore(), () => ({ entries: undefined })))).toBeUndefined();
});

test("the suite catches a store that forgets, and one that ignores create: false", async () => {
  const forgetful = (): Store => ({ name: "forgetful", open: () => memoryStore().open() });
  const eager = (store = memoryStore()): Store => ({ name: "eager", open: () => store.open() });
  expect(await firstFailure("connections: everything is still there", forgetful)).toBeInstanceOf(AssertionError);
  expect(await firstFailure("connections: create: false", eager)).toBeInstanceOf(AssertionError);
});

test("after a failure, connections are closed and the store destroyed, and the first error is thrown", async () => {
  const close = vi.fn(() => Promise.reject(new Error("Closing failed.")));
  const store = altered(memoryStore(), () => ({ feed: () => Promise.reject(new Error("The first error.")), close }));
  const destroy = vi.fn();
  const [run] = casesOf({ create: async () => store, destroy }).values();
  await expect(run?.()).rejects.toThrow("The first error.");
  expect(close).toHaveBeenCalledBefore(destroy);
  expect(destroy).toHaveBeenCalledExactlyOnceWith(store);
});

test("misspelt and missing options are refused", () => {
  expect(() => casesOf({ create: memoryStore, teardown() {} } as never)).toThrow('no option "teardown"');
  expect(() => casesOf({ create: memoryStore() } as never)).toThrow("create must be a function");
});

test("the suite runs under node:test, where it passes a sound store and fails a broken one", () => {
  const script = compiled("test/stores/fixtures/node-test.ts");
  const args = ["--test-reporter=tap", script];
  const { status, stdout } = spawnSync(process.execPath, args, { encoding: "utf8" });
  expect(stdout.match(/^ok \d+ - sound /gm)).toHaveLength(casesOf({ create: memoryStore }).size);
  expect(stdout).toMatch(/^not ok \d+ - broken scans: count applies every filter/m);
  expect(status).toBe(1);
});
