/** `npm run test:quick`: the library's layers on memory and SQLite, and a few seeds. It builds and starts nothing. */

import { availableParallelism } from "node:os";
import { defineConfig } from "vitest/config";
import { alias, LIBRARY_TESTS, limits } from "./vitest.config.js";

export default defineConfig({
  resolve: { alias },
  test: {
    ...limits,
    // These tests hardly wait, so more workers than cores would only load the modules more often.
    maxWorkers: availableParallelism(),
    include: [LIBRARY_TESTS, "test/simulator/first-seeds.test.ts"],
    exclude: [
      // These need PostgreSQL.
      "test/unit-of-work/postgres-participant.test.ts",
      "test/admin/copy.test.ts",
      // These are about large amounts of data, and take long.
      "test/engine/large-work.test.ts",
      "test/engine/background/recovery-backlogs.test.ts",
    ],
    isolate: false,
    provide: { withoutPostgres: true },
  },
});
