import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, it } from "vitest";
import { postgresUrl, runSql, scratchSchema } from "../support/postgres.js";
import { scratchPath } from "../support/scratch.js";
import { earnest, startOnTerminal } from "./command.js";
import { Checkout, pay } from "./fixtures/shop.js";
import { Shop } from "./scenes.js";

const REF = "01ARZ3NDEKTSV4RRFFQ69G5FAV";
const NASTY = "a\x1b[2J\x1b]0;title\x07\r\n\x7f\x9b31m\u202e\u2066\u200f\u2028z";
const UNSAFE = /[^\n\P{Cc}]|[\p{Bidi_Control}\u2028]/u;

it("a mistyped path creates nothing, whatever the command", async () => {
  const cwd = scratchPath();
  const commands = [
    ["status"],
    ["abort", "--key", "k", "--yes"],
    ["resolve", REF, "--as", "retry", "--yes"],
    ["recover"],
    ["prune", "--before", "1d", "--yes"],
    ["copy", "--to", "copy.db", "--yes"],
    ["serve", "--port", "0"],
  ];
  const runs = await Promise.all(commands.map((args) => earnest([...args, "--store", "shpo.db"], { cwd })));
  for (const run of runs)
    expect([run.code, run.stderr]).toEqual([1, "error: shpo.db does not exist. Check the path.\n"]);
  expect(readdirSync(cwd)).toEqual([]);
});

it("a file that is no database is left as it is, and a mistyped schema is not created", async () => {
  const [path, schema] = [scratchPath("notes.txt"), scratchSchema()];
  writeFileSync(path, "not a database");
  const [file, server] = await Promise.all([
    earnest(["status", "--store", path]),
    earnest(["status", "--store", postgresUrl(), "--schema", schema]),
  ]);
  expect([file.code, readFileSync(path, "utf8")]).toEqual([1, "not a database"]);
  expect([server.code, server.stderr]).toEqual([1, expect.stringContaining("--schema")]);
  expect(await runSql(`SELECT FROM pg_namespace WHERE nspname = '${schema}'`)).toEqual([]);
});

it("no message repeats a password, however the URL or the command is mistyped", async () => {
  const cwd = scratchPath();
  const shop = await Shop.open();
  const { host } = new URL(postgresUrl());
  const url = `postgres://nobody:hunter2@${host}/shop`;
  const commands = [
    ["status", "--store", url],
    ["status", "--store", `postgres://nobody@${host}/shop?password=hunter2`],
    ["status", "--store", `postgres://nobody;hunter2@${host}/shop`],
    ["status", "--store", `postgres://nobody:hun#ter2/hunter2@${host}/shop`],
    ["status", "--store", `postgres:/nobody:hunter2@${host}/shop`],
    ["status", "--store", "dbname=shop password='my hunter2'"],
    ["--store", "postgres://nobody:my", `hunter2@${host}/shop`, "status"],
    [`postgres//nobody:it's hunter2@${host}`],
    ["postgres://nobody:hunter2/shop"],
    ["status", `--stor=${url}`],
    ["serve", "--tokn=hunter2"],
    ["bench", "--callers", `nobody:hunter2@${host}`],
    ["bench", "--store", "dbname=shop password=hunter2"],
    shop.args("list", `postgres://nobody:my "hunter2"@${host}`),
    shop.args("recover", "--app", url),
    shop.args("copy", "--yes", "--to", url),
    shop.args("copy", "--yes", "--to", `postgres:nobody:hunter2@${host}`),
  ];
  for (const [i, run] of (await Promise.all(commands.map((args) => earnest(args, { cwd })))).entries()) {
    expect(run.stderr, commands[i]?.join(" ")).toContain("error: ");
    expect(run.stdout + run.stderr).not.toContain("hunter2");
  }
  expect(readdirSync(cwd)).toEqual([]);
});

it("a password stays out of help, of a successful status, and of an error that an effect stored", async () => {
  const url = new URL(postgresUrl());
  url.searchParams.set("sslpassword", "hunter2");
  const shop = await Shop.open({ kind: "postgres", url: url.href, schema: scratchSchema() });
  const ref = await shop.parked("c1", "cannot reach https://shop:hunter2@pay.example/charges");
  const runs = await Promise.all([
    earnest(["status", "--help"], { env: { EARNEST_STORE: url.href } }),
    shop.run(["status"]),
    shop.run(["show", ref]),
    shop.run(["show", ref, "--json"]),
  ]);
  for (const { stdout, stderr } of runs) expect(stdout + stderr).not.toContain("hunter2");
  for (const { stdout } of runs.slice(1)) expect(stdout).toContain("https://shop:***@pay.example/charges");
});

it("stored text sends no control or bidi characters, in tables, questions, errors or JSON", async () => {
  const shop = await Shop.open();
  const parked = await shop.parked(NASTY, NASTY, { [NASTY]: NASTY });
  await shop.checkout("c2");
  await shop.engine.prepare(pay, "c2", { cents: 1 }, { key: NASTY, meta: NASTY });
  const commands = [
    ["status"],
    ["list", "checkout"],
    ["get", "checkout", NASTY],
    ["history", "checkout", NASTY],
    ["transactions"],
    ["show", parked],
    ["abort", "--key", NASTY],
    ["get", "checkout", NASTY, "--revision", "9"],
    ["show", NASTY],
    ["list", "checkout", "--json"],
    ["get", "checkout", NASTY, "--json"],
  ];
  const runs = await Promise.all(commands.map((args) => shop.run(args)));
  for (const { stdout, stderr } of runs) {
    expect(stdout + stderr).not.toMatch(UNSAFE);
    expect(stdout + stderr).toContain("\\u202e");
  }
  const { state } = (await shop.engine.get(Checkout, NASTY)) ?? {};
  expect(JSON.parse(runs.at(-1)?.stdout ?? "")).toMatchObject({ id: NASTY, state });
  expect(runs[1]?.stdout.trimEnd().split("\n")).toHaveLength(3);
});

it("on a terminal the only escape codes are its own colours, and rows fit the width", async () => {
  const shop = await Shop.open();
  await shop.checkout(`注文${NASTY.slice(0, 5)}`, { text: "x".repeat(500) });
  const { stdout } = await startOnTerminal(shop.args("list", "checkout")).finished;
  const plain = stdout.replaceAll("\x1b[2m", "").replaceAll("\x1b[22m", "").replaceAll("\r\n", "\n");
  expect(plain).not.toBe(stdout.replaceAll("\r\n", "\n"));
  expect(plain).not.toMatch(UNSAFE);
  const [heading = "", row = ""] = plain.split("\n");
  // Each of the two ideographs takes two columns.
  expect(row.indexOf("{") + 2).toBe(heading.indexOf("STATE"));
  expect([row.length + 2, row.at(-1)]).toEqual([120, "…"]);
});

it("mistakes in the command line exit with 2 and say how to mend them", async () => {
  const cwd = scratchPath();
  const cases: [string[], string][] = [
    [[], "Usage: earnest"],
    [["stats"], "Did you mean status?"],
    [["status"], "or set EARNEST_STORE"],
    [["status", "--store", join(cwd, "a.db"), "--schema", "x"], "use --table-prefix"],
    [["transactions", "--status", "stuck"], "The choices are prepared"],
    [["show"], "either a transaction's ref or --key"],
  ];
  const runs = await Promise.all(cases.map(([args]) => earnest(args, { cwd })));
  expect(runs.map(({ code, stderr }) => [code, stderr])).toEqual(
    cases.map(([, why]) => [2, expect.stringContaining(why)]),
  );
});
