import { writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, test } from "vitest";
import { redact } from "../../src/admin/redact.js";
import { benchCommand } from "../../src/bench/command.js";
import type { Flags } from "../../src/bench/flags.js";
import { sweep } from "../../src/bench/sweep.js";
import { describeTarget, parseTarget } from "../../src/bench/target.js";
import { scratchPath } from "../support/scratch.js";

/** Throws what the command would have printed. */
function parse(line: string): Flags {
  let printed = "";
  const command = benchCommand()
    .action(() => {})
    .configureOutput({ writeErr: (text) => (printed += text) })
    .exitOverride(() => {
      throw new Error(printed);
    });
  return command.parse(line.split(" "), { from: "user" }).opts<Flags>();
}

describe("flags", () => {
  test("take lists and units", () => {
    expect(parse("--entities 8,2,8 --strategy turns --skew Zipf")).toMatchObject({
      entities: [8, 2],
      strategy: ["turns"],
      skew: "zipf",
    });
    expect(["2", "1.5s", "250ms", "2m"].map((time) => parse(`--duration ${time}`).duration)).toEqual([
      2_000, 1_500, 250, 120_000,
    ]);
  });

  test.each([
    ["--callers 0", /--callers.*whole number from 1/],
    ["--processes 1.5", /--processes.*whole number/],
    ["--entities 4,", /--entities.*whole number/],
    ["--entities 1,024", /Write 1,024 as 1024/],
    ["--skew warm", /uniform, zipf, hot/],
    ["--strategy pin,lock", /pin, turns/],
    ["--duration soon", /--duration.*such as 5/],
    ["--state-bytes 3", /--state-bytes.*from 32/],
    ["--calers 3", /Did you mean --callers/],
    ["--stor=postgres://app:hunter2@127.0.0.1/shop", /app:\*\*\*@127/],
  ])("%s is refused", (line, message) => {
    expect(() => parse(line)).toThrow(message);
  });

  test.each([
    ["--store memory --processes 2", /lives in one process/],
    ["--store memory --callers 1 --processes 2", /Raise --callers/],
    ["--store memory --effect-ms 900", /Raise --duration/],
    ["--store memory --charts package.json", /--charts needs a folder/],
  ])("%s is refused before any run", async (line, message) => {
    await expect(sweep(parse(line), AbortSignal.abort())).rejects.toThrow(message);
  });
});

describe("--store", () => {
  test("takes a SQLite file that does not exist yet, or a folder", () => {
    const path = scratchPath("new.db");
    const expected = { kind: "sqlite", folder: dirname(path) };
    expect([parseTarget(path), parseTarget(dirname(path))]).toEqual([expected, expected]);
  });

  test("refuses what is not a store", () => {
    const folder = scratchPath();
    writeFileSync(join(folder, "notes.txt"), "milk");
    expect(() => parseTarget("memroy")).toThrow("is not a store");
    expect(() => parseTarget(join(folder, "notes.txt"))).toThrow("is not a SQLite file");
    expect(() => parseTarget(join(folder, "missing/shop.db"))).toThrow("does not exist");
    expect(() => parseTarget(join(folder, "store.js"))).toThrow("does not exist");
  });

  test.each([
    "mysql://app:hunter2@127.0.0.1/shop",
    "postgres:/app:hunter2@127.0.0.1/shop",
    "postgres://app:12/hunter2@127.0.0.1/shop",
    "postgres://app:hunter2",
  ])("refuses %s without repeating it", (text) => {
    expect(() => parseTarget(text)).toThrow(/^(?!.*hunter2).*URL/);
  });

  test("is described without its credentials or parameters", () => {
    const target = parseTarget("postgres://app:hun@ter2@127.0.0.1:5432/shop?password=hunter2");
    expect(describeTarget(target)).toBe("PostgreSQL at 127.0.0.1:5432/shop");
  });
});

test("passwords are hidden wherever they stand in a text", () => {
  expect(redact("no postgres://a:b@c@h/d, nor host=h password='x y' or ?password=z&ssl=1")).toBe(
    "no postgres://a:***@h/d, nor host=h password=*** or ?password=***&ssl=1",
  );
});
