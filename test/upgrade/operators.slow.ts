import { expect, test } from "vitest";
import type { Commands } from "./app/outage.js";
import { RELEASES_ON_STORES, Stage, scratchLocator } from "./stage.js";
import { TODAY } from "./versions.js";

test.for(RELEASES_ON_STORES)(
  "on $kind, $release reads who aborted and parked, and never attempts a retry whose time limit it would ignore",
  async ({ kind, release }) => {
    const stage = new Stage(scratchLocator(kind));
    const older = await stage.start<Commands>(release, "app/outage.js");
    await older.call("populate");

    const aborted = await stage.command(TODAY, "abort", "--key", "held", "--yes");
    expect(await older.call("lastEvent", aborted.ref)).toMatchObject({ meta: { via: "earnest abort" } });
    const calls = stage.ledger.length;
    const { retried } = await stage.command(TODAY, "retry", "--include-single-attempt", "--yes");
    expect(await older.call("lastEvent", retried[0].ref)).toContain("format 2: upgrade earnest-store");
    expect(stage.ledger).toHaveLength(calls);
    const parked = await stage.command(TODAY, "park", "--key", "retrying", "--yes");
    expect(await older.call("lastEvent", parked.ref)).toMatchObject({ meta: { via: "earnest park" } });
    await stage.verify(TODAY);
  },
);
