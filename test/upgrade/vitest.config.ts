import { defineConfig } from "vitest/config";

// There are no aliases for the source here: each version runs as a built package, in processes of its own.
export default defineConfig({
  test: {
    include: ["test/upgrade/*.slow.ts"],
    globalSetup: ["test/upgrade/build-setup.ts", "test/support/postgres-setup.ts"],
    maxWorkers: 2,
    testTimeout: 180_000,
    hookTimeout: 180_000,
  },
});
