import { expect, test } from "vitest";
import { RELEASES_ON_STORES, Stage, scratchLocator } from "./stage.js";
import { TODAY } from "./versions.js";

test.for(RELEASES_ON_STORES)(
  "on $kind, $release goes on if it was running when the store was migrated, and is refused if it starts later",
  async ({ kind, release }) => {
    const stage = new Stage(scratchLocator(kind));
    const [running, newer] = await Promise.all([stage.start(release), stage.start(TODAY)]);
    await running.call("open");
    await running.call("createOrders", ["order"]);
    await newer.call("open");
    expect(await running.call("payWith", "order", { key: "once" })).toMatchObject({ ok: true, revision: 1 });

    const late = await stage.start(release, undefined, { staysOpen: false });
    await expect(late.call("open")).rejects.toThrow(/has format 2, newer than the 1 .* Upgrade earnest-store/);
    expect(await newer.call("payWith", "order", { key: "once" })).toMatchObject({ ok: true, revision: 1 });
  },
);
