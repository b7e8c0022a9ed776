import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, test } from "vitest";
import { sharedBuild } from "../support/build.js";
import { buildRig, type Rig, runRound } from "./round.js";

/** Its worker dies before it has synced a commit. It has no early checkpoints, whose syncs would move with the layout. */
const UNSYNCED_COMMIT = 31;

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
    ["successor", UNSYNCED_COMMIT],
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
    const { problems } = await runRound(rig, UNSYNCED_COMMIT, "no-sync-on-open");
    expect(problems).toContainEqual(expect.stringContaining('lost: {"kind":"acknowledged"'));
    expect(problems).toContainEqual(expect.stringContaining('lost: {"kind":"fed"'));
  });
});
