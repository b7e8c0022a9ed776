/** The simulator's share of `npm run test:quick`. simulator.test.ts runs many more seeds, and checks what they reach. */

import { expect, test } from "vitest";
import { simulate } from "./simulate.js";

test.each([
  { speculation: true, flag: "" },
  { speculation: false, flag: " --no-speculation" },
])("the promises hold over 20 seeds, with speculation: $speculation", async ({ speculation, flag }) => {
  for (let seed = 0; seed < 20; seed++) {
    const { violations } = await simulate(seed, { speculation });
    expect(violations, `replay with: npm run simulate -- --seed ${seed}${flag}`).toEqual([]);
  }
});
