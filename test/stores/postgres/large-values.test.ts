import { postgresStore } from "earnest-store/postgres";
import { expect, onTestFinished, test, vi } from "vitest";
import { Deadline } from "../../../stores/postgres/deadline.js";
import { jsonRows } from "../../../stores/postgres/json-rows.js";
import { postgresUrl, scratchSchema } from "../../support/postgres.js";
import { connectTo, NOTHING, poolOn, revise } from "./support.js";

/** Its length is odd, so that wherever a long text is cut, some cut falls inside a surrogate pair. */
const AWKWARD = '"\\😀é';

test("long texts full of quotes, backslashes and surrogate pairs are written, read and copied exactly", async () => {
  const open = () => connectTo(postgresStore({ url: postgresUrl(), schema: scratchSchema() }));
  const [source, target] = [await open(), await open()];
  const write = { ...revise("a"), journal: AWKWARD.repeat(1_100_000), part: AWKWARD, partCount: 1 };
  const query = { ...NOTHING, refs: [write.ref] };
  expect(await source.write([write])).toEqual([true]);
  await target.load({ transactions: await source.transactions({ limit: 1 }) });

  const [copied] = (await target.read(query)).refs;
  expect([copied?.journal === write.journal, copied?.parts]).toEqual([true, [AWKWARD]]);
});

test("rows to copy become JSON without any string as long as their text", () => {
  const rows = [{ journal: '"'.repeat(3_000_000), key: null, tag: 1 }, {}];
  const stringify = vi.spyOn(JSON, "stringify");
  onTestFinished(() => stringify.mockRestore());
  const json = jsonRows(rows);
  expect(Math.max(...stringify.mock.results.map(({ value }) => value.length))).toBeLessThan(3_000_000);
  expect(json.toString() === JSON.stringify(rows)).toBe(true);
});

test("a row that a batch names many times is sent once", async () => {
  const pool = poolOn(postgresUrl(), { max: 1 });
  const sockets: { bytesRead: number }[] = [];
  pool.on("connect", (client) => sockets.push(Reflect.get(client, "connection").stream));
  const connection = await connectTo(postgresStore({ pool, schema: scratchSchema() }));
  const write = { ...revise("a"), key: "k", journal: "x".repeat(100_000) };
  await connection.write([write]);

  const many = <Item>(item: Item, absent: Item): Item[] =>
    Array.from({ length: 100 }, (_, i) => (i % 2 ? item : absent));
  const { entities, refs, keys } = await connection.read({
    entities: many({ entity: "thing", id: "a" }, { entity: "thing", id: "b" }),
    refs: many(write.ref, "absent"),
    keys: many("k", "absent"),
  });
  for (const found of [entities, refs, keys]) expect(found.map((row) => row?.tag)).toEqual(many(write.tag, undefined));
  expect(sockets[0]?.bytesRead).toBeLessThan(3 * write.journal.length);
});

test("a request gets one more second for each megabyte that it moves, and no more", () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const deadline = new Deadline(30_000);
  let bytes = 10_000_000;
  deadline.bytesMoved = () => bytes;
  vi.advanceTimersByTime(39_000);
  bytes += 5_000_000;
  vi.advanceTimersByTime(5_900);
  expect(deadline.passed).toBe(false);
  vi.advanceTimersByTime(200);
  expect(deadline.passed).toBe(true);
});
