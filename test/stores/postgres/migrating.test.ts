import { postgresStore } from "earnest-store/postgres";
import { expect, test } from "vitest";
import { entry, put } from "../../../src/testing/conformance/entries.js";
import { applyAll, change, dump, write } from "../../../src/testing/conformance/kit.js";
import { writeParameters } from "../../../stores/postgres/batch.js";
import { migration } from "../../../stores/postgres/schema.js";
import { runSql } from "../../support/postgres.js";
import { clientOn, connectTo, serverForFile } from "./support.js";

const server = serverForFile();
const sql = (text: string) => runSql(text, server().url);

test("format 1 migrates whole, and a session that was using its routines goes on", async () => {
  await sql(migration("rolling", 1));
  const released = await clientOn(server().url);
  const writeAsReleased = (each: ReturnType<typeof write>) =>
    released.query("CALL rolling.write_batch($1, $2, $3, $4, NULL)", writeParameters([each], false));
  const first = write(1, { key: "k", part: "part", partCount: 1, heads: [change("a", 0, 0)] });
  const second = write(2, { heads: [change("a", 1, 1)] });
  await writeAsReleased(first);

  const migrated = await connectTo(postgresStore({ url: server().url, schema: "rolling" }));
  await writeAsReleased(second);
  const fresh = await connectTo(postgresStore({ url: server().url, schema: "fresh" }));
  await applyAll(fresh, first, second);
  const expected = await dump(fresh);
  expect(await dump(migrated)).toEqual({ ...expected, feed: { ...expected.feed, marks: expect.anything() } });
  expect(await sql("SELECT format FROM rolling.store")).toEqual([{ format: 2 }]);
});

test("a role that could use the tables of format 1 can use the entries", async () => {
  await sql(migration("granted", 1));
  await sql(`CREATE ROLE "The app" LOGIN PASSWORD 'test'; GRANT USAGE ON SCHEMA granted TO "The app";
    GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA granted TO "The app"`);
  await connectTo(postgresStore({ url: server().url, schema: "granted" }));
  const url = server().url.replace("postgres@", "The%20app:test@");
  const app = await connectTo(postgresStore({ url, schema: "granted" }));
  await applyAll(app, write(1, { entries: [put("a")] }));
  expect(await app.entries?.get(["a"])).toEqual([entry("a", 1)]);
});
