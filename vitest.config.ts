import { availableParallelism } from "node:os";
import { fileURLToPath } from "node:url";
import { defineConfig } from "vitest/config";

const root = fileURLToPath(new URL(".", import.meta.url));

/** Tests and examples import the package by name and get the source, so nothing needs building first. */
export const alias = [
  { find: /^earnest-store$/, replacement: `${root}src/index.ts` },
  { find: /^earnest-store\/(memory|sqlite|postgres)$/, replacement: `${root}stores/$1/index.ts` },
  { find: /^earnest-store\/(\w+)$/, replacement: `${root}src/$1/index.ts` },
];

export const limits = {
  // Many tests wait for a lease, a server or a child process, so even two cores have room for two.
  maxWorkers: Math.max(2, availableParallelism() - 1),
  testTimeout: 60_000,
  hookTimeout: 60_000,
};

/**
 * The tests of the library's layers. Their files share a worker and its loaded modules, so they must leave no state
 * behind in a module, and their helpers must not call `beforeAll` or `afterAll` when they are imported.
 */
export const LIBRARY_TESTS = "test/{base,store,protocol,model,engine,unit-of-work,api,testing,admin,runs}/**/*.test.ts";

export default defineConfig({
  resolve: { alias },
  test: {
    ...limits,
    globalSetup: ["test/support/build-setup.ts", "test/support/postgres-setup.ts"],
    // Projects start in the order of their names. The long files are isolated ones, so the short ones fill the end.
    projects: [
      {
        resolve: { alias },
        test: {
          ...limits,
          name: "isolated",
          include: ["test/**/*.test.ts"],
          exclude: [LIBRARY_TESTS, "test/browser/**"],
        },
      },
      { resolve: { alias }, test: { ...limits, name: "library", include: [LIBRARY_TESTS], isolate: false } },
    ],
  },
});
