import { execFile } from "node:child_process";
import { inspect, promisify } from "node:util";
import { type PostgresOptions, postgresStore } from "earnest-store/postgres";
import pg from "pg";
import { expect, test } from "vitest";

const SECRET_URL = "postgres://app:hunter2@127.0.0.1:5432/shop";
const pool = new pg.Pool({ connectionString: SECRET_URL });

test.each<[string, unknown, string]>([
  ["nothing", undefined, "give a URL"],
  ["an empty URL", "", "must look like"],
  ["an unset variable", { url: undefined }, "either url or pool"],
  ["another kind of URL", "mysql://app:hunter2@127.0.0.1/shop", "must look like"],
  ["keywords", "host=127.0.0.1 password=hunter2", "must look like"],
  ["a # in the password", "postgres://app:12#hunter2@127.0.0.1/shop", "encodeURIComponent"],
  ["a / in the password", "postgres://app:12/hunter2@127.0.0.1/shop", "encodeURIComponent"],
  ["a ? in the password", "postgres://app:hunter2?@127.0.0.1/shop", "encodeURIComponent"],
  ["a URL without its host", "postgres://app:hunter2/shop", "must look like"],
  ["a bare pool", pool, "as { pool }"],
  ["a client for a pool", { pool: new pg.Client(SECRET_URL) }, "must be a pg.Pool"],
  ["a URL for a pool", { pool: SECRET_URL }, "must be a pg.Pool"],
  ["both a URL and a pool", { url: SECRET_URL, pool }, "either url or pool"],
  ["a size for a pool", { pool, poolSize: 2 }, "set max"],
  ["a misspelt option", { connectionString: SECRET_URL }, 'no option "connectionString"'],
  ["a quote in the schema", { url: SECRET_URL, schema: 'a"b' }, "schema must be"],
  ["a schema that the server would shorten", { url: SECRET_URL, schema: "s".repeat(64) }, "schema must be"],
  ["a reserved schema", { url: SECRET_URL, schema: "pg_temp" }, "schema must be"],
  ["a pool of none", { url: SECRET_URL, poolSize: 0 }, "poolSize must be"],
  ["a time-out that no timer can keep", { url: SECRET_URL, timeoutMs: Infinity }, "timeoutMs must be"],
])("%s is refused, without repeating the password", (_, source, message) => {
  const create = () => postgresStore(source as PostgresOptions);
  expect(create).toThrow(message);
  expect(create).toThrow(expect.objectContaining({ code: "invalid-argument" }));
  expect(create).toThrow(expect.toSatisfy((error) => !inspect(error).includes("hunter2")));
});

test.each([
  [SECRET_URL, "postgres://127.0.0.1:5432/shop"],
  ["postgresql://app:hun@ter2@[::1]/shop", "postgres://[::1]/shop"],
  ["postgres://127.0.0.1/shop?password=hunter2&sslpassword=hunter2", "postgres://127.0.0.1/shop"],
  ["postgres://app:hunter2@/shop?host=/tmp", "postgres:///shop"],
])("the store at %s is named without its password", (url, name) => {
  const store = postgresStore(url);
  expect(store.name).toBe(`${name} (schema earnest)`);
  expect(inspect(store, { depth: null, showHidden: true })).not.toContain("ter2");
});

test("without pg, importing works and opening says what to install", async () => {
  const hidePg = `export const resolve = (name, context, next) => next(name === "pg" ? "pg-not-installed" : name, context)`;
  const program = `
    import { register } from "node:module";
    register(${JSON.stringify(`data:text/javascript,${encodeURIComponent(hidePg)}`)});
    const { postgresStore } = await import("./stores/postgres/index.ts");
    await postgresStore("${SECRET_URL}").open().catch((error) => console.log(error.code, error.message));`;
  const { stdout } = await promisify(execFile)(process.execPath, [
    "--import=tsx",
    "--input-type=module",
    "-e",
    program,
  ]);
  expect(stdout).toBe('store-unavailable The PostgreSQL store needs the "pg" package. Install it: npm install pg\n');
});

test("options after the URL are refused, since ignoring them would open the wrong schema", () => {
  expect(() => Reflect.apply(postgresStore, undefined, [SECRET_URL, { schema: "staging" }])).toThrow("{ url, schema }");
});
