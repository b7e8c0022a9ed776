import { type CopyProgress, copyStore, type Store } from "earnest-store";
import { memoryStore } from "earnest-store/memory";
import type { EntryWrite } from "earnest-store/store";
import { expect, test } from "vitest";
import { pulse } from "../../src/admin/copy/survey.js";
import { EVERY_ENTRY } from "../../src/admin/copy/tables.js";
import { drop, entry, put } from "../../src/testing/conformance/entries.js";
import { ALL, applyAll, dump, range, write } from "../../src/testing/conformance/kit.js";
import { altered, connectTo, using } from "../stores/connections.js";
import { backends } from "../support/backends.js";

const entriesOf = (store: Store) => using(store, async ({ entries }) => entries?.scan({ ...EVERY_ENTRY, limit: ALL }));
const alter = (store: Store, tag: number, ...changes: EntryWrite[]) =>
  using(store, async ({ entries }) => entries?.write([{ tag, entries: changes }]));
const withoutEntries = (store: Store): Store => altered(store, () => ({ entries: undefined }));

async function sourceWith(...keys: string[]): Promise<Store> {
  const source = memoryStore();
  await using(source, (connection) => applyAll(connection, write(1, { entries: keys.map((key) => put(key)) })));
  return source;
}

/** Copies everything, and stops before the target is marked as finished. */
async function leaveUnfinished(source: Store, target: Store): Promise<void> {
  const onProgress = ({ phase }: CopyProgress): void => {
    if (phase === "verifying") throw new Error("Stopped.");
  };
  await expect(copyStore(source, target, { onProgress })).rejects.toThrow("Stopped.");
}

test.each(backends)("entries go to $name and back, with their tags and times", async ({ create }) => {
  const source = await sourceWith("", "a", "a\x01", "\u{10FFFF}".repeat(500), ...range(2_100).map(String));
  await alter(source, 2, put("timed", 0, { dueAt: 5 }));
  const [target, back] = [create(), memoryStore()];
  expect(await copyStore(source, target)).toEqual({ entities: 0, revisions: 0, transactions: 1, entries: 2_105 });
  await copyStore(target, back);
  expect(await entriesOf(back)).toEqual(await entriesOf(source));
});

test.each(backends)("a rerun to $name catches up with entries put, replaced and deleted", async ({ create }) => {
  const [source, target] = [await sourceWith("gone", "kept", "replaced"), create()];
  await leaveUnfinished(source, target);
  await alter(source, 2, drop("gone"), put("new"), put("replaced"));
  await copyStore(source, target);
  expect(await entriesOf(target)).toEqual([entry("kept", 1), entry("new", 2), entry("replaced", 2)]);
});

test("an overtaken run deletes no entry of the finished copy", async () => {
  const [source, target] = [await sourceWith("a"), memoryStore()];
  await leaveUnfinished(source, target);
  const slow = altered(target, ({ entries }) => ({
    entries: entries && {
      ...entries,
      async scan(query) {
        if (query.from === "") {
          await copyStore(source, target);
          await alter(target, 2, put("by an engine"));
        }
        return entries.scan(query);
      },
    },
  }));
  await expect(copyStore(source, slow)).rejects.toMatchObject({ code: "store-invalid" });
  expect(await entriesOf(target)).toEqual([entry("a", 1), entry("by an engine", 2)]);
});

test("a target without an entry table is refused untouched, unless there are no entries", async () => {
  const [source, target] = [await sourceWith("a"), withoutEntries(memoryStore())];
  const before = await using(target, dump);
  await expect(copyStore(source, target)).rejects.toMatchObject({
    code: "store-invalid",
    message: expect.stringContaining("cannot hold"),
  });
  expect(await using(target, dump)).toEqual(before);
  await alter(source, 2, drop("a"));
  expect(await copyStore(source, target)).toEqual({ entities: 0, revisions: 0, transactions: 1 });
  expect(await copyStore(target, memoryStore())).toMatchObject({ transactions: 1 });
});

test("a target that holds only entries is not empty", async () => {
  const target = memoryStore();
  await alter(target, 1, put("theirs"));
  await expect(copyStore(await sourceWith("a"), target)).rejects.toThrow("holds other data");
});

test.each([put("a"), put("b"), drop("a")])("a change to the source's entries is noticed: %j", async (change) => {
  const source = await sourceWith("a");
  const onProgress = ({ phase }: CopyProgress) => phase === "verifying" && alter(source, 2, change);
  await expect(copyStore(source, memoryStore(), { onProgress })).rejects.toMatchObject({ code: "store-busy" });
});

test("the quick check of the source counts waiting rows", async () => {
  const connection = await connectTo(memoryStore());
  await applyAll(connection, write(2));
  const before = await pulse(connection);
  await applyAll(connection, write(1, { status: "waiting", dueAt: 5 }));
  expect(await pulse(connection)).not.toBe(before);
});
