import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { sharedBuild } from "../support/build.js";
import { buildRig, type Rig, runRound } from "./round.js";

describe.runIf(process.platform === "linux")("a power cut on SQLite", () => {
  let folder: string;
  let rig: Rig;
  beforeAll(async () => {
    folder = mkdtempSync(join(tmpdir(), "earnest-power-cut-"));
    rig = await buildRig(folder, sharedBuild());
  });
  afterAll(() => rmSync(folder, { recursive: true, force: true }));

  test.each([
    ["successor", 1],
    ["successor", 2],
    ["sibling", 3],
  ])("takes back nothing that a dead process or its %s has said (seed %i)", async (heir, seed) => {
    const report = await runRound(rig, seed);
    expect(report).toMatchObject({ heir, crashed: true, problems: [] });
    const kinds = new Set(report.claims.map(({ kind }) => kind));
    expect(kinds).toEqual(new Set(["acknowledged", "effect", "fed", "backup"]));
  });

  test('loses acknowledged commits with synchronous: "normal"', async () => {
    const { problems } = await runRound(rig, 1, "synchronous-normal");
    expect(problems).toContainEqual(expect.stringContaining('lost: {"kind":"acknowledged"'));
  });

  test("loses what a successor has answered and fed, if it does not sync the log that it finds", async () => {
    const { problems } = await runRound(rig, 1, "no-sync-on-open");
    expect(problems).toContainEqual(expect.stringContaining('lost: {"kind":"acknowledged"'));
    expect(problems).toContainEqual(expect.stringContaining('lost: {"kind":"fed"'));
  });
});
