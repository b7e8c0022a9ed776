import { expect, test } from "vitest";
import type { Commands as Meddler } from "./app/meddler.js";
import { RELEASES_ON_STORES, Stage, scratchLocator } from "./stage.js";
import type { Commands } from "./today/format-2-worker.js";
import { TODAY } from "./versions.js";

test.for(RELEASES_ON_STORES)(
  "on $kind, a running $release names the format and leaves waits, follow-ups and extensions whole",
  async ({ kind, release }) => {
    const stage = new Stage(scratchLocator(kind));
    const older = await stage.start<Meddler>(release, "app/meddler.js");
    const newer = await stage.start<Commands>(TODAY, "today/format-2-worker.js");
    const now = Date.now();
    const refs = await newer.call("populate", now);

    const answers = Array(2 * refs.length).fill(expect.stringContaining("format 2: upgrade earnest-store"));
    expect(await older.call("meddle", now + 60_000, refs)).toEqual({ answers, recovered: [], isStillServing: true });
    expect(await newer.call("finish", now + 60_000, refs)).toEqual({
      waiting: 100,
      scheduling: 1,
      extended: 1,
      ordinary: 7,
    });
  },
);
