/** A release's memory store stands for any store that someone wrote against that release's contract. */

import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { beforeAll, describe, expect, test } from "vitest";
import { run } from "../support/processes.js";
import { compile } from "./compile.js";
import { expectFinished, expectStatuses, LATER_MS } from "./expectations.js";
import { Stage } from "./stage.js";
import { projectPath, RELEASES, sourcePath, TODAY } from "./versions.js";

const CONFORMANCE = `
  import { test } from "node:test";
  import { testStore } from "earnest-store/testing";
  import { memoryStore } from "./index.js";
  testStore({ test, create: memoryStore });
`;

describe.each(RELEASES)("the memory store of %s, compiled against today's package,", (release) => {
  const folder = projectPath(TODAY, `store-${release}`);

  beforeAll(async () => {
    mkdirSync(folder);
    for (const name of readdirSync(sourcePath(release, "stores/memory"))) {
      const code = readFileSync(sourcePath(release, "stores/memory", name), "utf8");
      writeFileSync(join(folder, name), code.replaceAll('"../../src/store/contract.js"', '"earnest-store/store"'));
    }
    writeFileSync(join(folder, "conformance.ts"), CONFORMANCE);
    await compile(folder, ["*.ts"]);
  });

  test("passes today's conformance suite", async () => {
    const report = await run(process.execPath, ["--test-reporter=tap", "conformance.js"], folder);
    expect(report).toMatch(/^# pass [1-9]\d+\n# fail 0\n# cancelled 0\n# skipped 0$/m);
  });

  test("serves today's engine, which recovers every kind of unfinished work on it", async () => {
    const stage = new Stage({ kind: "module", url: pathToFileURL(join(folder, "index.js")).href });
    const app = await stage.start(TODAY);
    const now = Date.now();
    await app.call("populate", now);
    expectStatuses(await app.call("survey", now + LATER_MS, "populated"), "written");
    await app.call("finish", now + LATER_MS);
    expectFinished(await app.call("survey", now + LATER_MS, "finished"), stage.ledger);
  });
});
