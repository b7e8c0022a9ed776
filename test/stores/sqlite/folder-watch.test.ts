import { mkdirSync, renameSync, rmSync, statSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { afterEach, describe, expect, test, vi } from "vitest";
import { FolderWatch, SETTLE_MS } from "../../../stores/sqlite/folder-watch.js";
import { scratchPath } from "../../support/scratch.js";

afterEach(() => vi.useRealTimers());

async function watched() {
  const folder = scratchPath("folder");
  mkdirSync(folder);
  for (const name of ["a", "b"]) writeFileSync(join(folder, name), "");
  // The real file system's clock must tick too.
  await sleep(20);
  vi.useFakeTimers({ toFake: ["performance"] });
  const watch = new FolderWatch(folder);
  const looks = (): boolean => {
    const findFault = vi.fn();
    watch.check(findFault);
    return findFault.mock.calls.length > 0;
  };
  return { folder, watch, looks };
}

describe.runIf(process.platform === "linux")("the files of a folder", () => {
  test("are looked at until its time is old enough to show the next change, and once more", async () => {
    const { folder, looks } = await watched();
    expect([looks(), looks()]).toEqual([true, true]);
    vi.advanceTimersByTime(SETTLE_MS - 1);
    expect([looks(), looks()]).toEqual([true, true]);
    vi.advanceTimersByTime(1);
    expect([looks(), looks()]).toEqual([true, false]);
    writeFileSync(join(folder, "a"), "new contents");
    expect(looks()).toBe(false);
  });

  test("are looked at for as long as they have a fault", async () => {
    const { watch, looks } = await watched();
    looks();
    vi.advanceTimersByTime(SETTLE_MS);
    expect([watch.check(() => "lost"), watch.check(() => "lost")]).toEqual(["lost", "lost"]);
  });

  test.each<[string, (folder: string) => void]>([
    ["one is deleted", (folder) => rmSync(join(folder, "a"))],
    ["one is replaced", (folder) => renameSync(join(folder, "b"), join(folder, "a"))],
    ["the folder has gone", (folder) => renameSync(folder, `${folder}.old`)],
    [
      "one is deleted and the folder's time is put back",
      (folder) => {
        const { atime, mtime } = statSync(folder);
        rmSync(join(folder, "a"));
        utimesSync(folder, atime, mtime);
      },
    ],
  ])("are looked at again when %s", async (_, change) => {
    const { folder, looks } = await watched();
    looks();
    vi.advanceTimersByTime(SETTLE_MS);
    expect([looks(), looks()]).toEqual([true, false]);
    change(folder);
    expect([looks(), looks()]).toEqual([true, true]);
  });
});
