import { expect, test } from "vitest";
import { durableBackends } from "../support/backends.js";
import { runKills } from "./kill-run.js";
import { workerScript } from "./stage.js";

test.for(durableBackends)(
  "on $name, 20 kills under load lose no commit, charge, event or follow-up, leave nothing held and never show half a transfer",
  { timeout: 240_000 },
  async (backend) => {
    const report = await runKills({ locator: backend.locate(), script: workerScript, kills: 20 });

    // The audit is in runKills. These show that it had something to find.
    expect(report.kills).toBe(20);
    expect(report.killsMidTransaction).toBeGreaterThanOrEqual(10);
    for (const [name, count] of Object.entries(report)) expect(count, name).toBeGreaterThan(0);
  },
);
