import type { Store } from "earnest-store";
import { faultyStore } from "earnest-store/testing";
import { describe, expect, test } from "vitest";
import { type DueConnection, type DueEntry, listsDue } from "../../src/store/due.js";
import { applyAll, range, ref, write } from "../../src/testing/conformance/kit.js";
import { backends } from "../support/backends.js";
import { connectTo } from "./connections.js";

async function connect(store: Store): Promise<DueConnection> {
  const connection = await connectTo(store);
  if (!listsDue(connection)) throw new Error(`${store.name} does not list what is due.`);
  return connection;
}

async function everyPage(connection: DueConnection, status: string, dueBy: number, limit: number): Promise<DueEntry[]> {
  const entries: DueEntry[] = [];
  for (;;) {
    const page = await connection.due({ status, dueBy, after: entries.at(-1), limit });
    entries.push(...page);
    if (page.length < limit) return entries;
  }
}

describe.each(backends)("what is due in the $name store", ({ create }) => {
  test.each([7, 100, 5_000])("comes once each, by time and then ref, in pages of %i", async (limit) => {
    const connection = await connect(create());
    const statuses = ["prepared", "committed", "prepared"];
    const writes = range(2_000, 1).map((n) =>
      write(n, { status: statuses[n % 3] as string, dueAt: n % 11 === 0 ? null : (n * 37) % 50 }),
    );
    await applyAll(connection, ...writes);
    for (const status of ["prepared", "committed", "undoing"]) {
      const expected = writes
        .flatMap((row) => (row.status === status && row.dueAt !== null ? { ref: row.ref, dueAt: row.dueAt } : []))
        .filter(({ dueAt }) => dueAt <= 40)
        .sort((a, b) => a.dueAt - b.dueAt);
      expect(await everyPage(connection, status, 40, limit)).toEqual(expected);
    }
  });

  test("follows updates and pruning", async () => {
    const connection = await connect(create());
    await applyAll(connection, ...range(5, 1).map((n) => write(n, { status: "committing", dueAt: n })));
    await applyAll(
      connection,
      write(1, { expectedTag: 1, tag: 11, status: "committing", dueAt: 9 }),
      write(2, { expectedTag: 2, tag: 12 }),
      write(3, { expectedTag: 3, tag: 13, status: "undoing", dueAt: 3 }),
    );
    await connection.prune([ref(4)], []);
    expect(await everyPage(connection, "committing", 9, 1)).toEqual([
      { ref: ref(5), dueAt: 5 },
      { ref: ref(1), dueAt: 9 },
    ]);
  });

  test("fails when faultyStore fails scans of transactions", async () => {
    const store = faultyStore(create(), ({ method }) => (method === "transactions" ? "fail" : undefined));
    await expect(everyPage(await connect(store), "prepared", 1, 1)).rejects.toMatchObject({
      code: "store-unavailable",
    });
  });
});
