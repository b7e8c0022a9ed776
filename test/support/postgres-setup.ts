import { mkdtempSync, rmSync } from "node:fs";
import { join } from "node:path";
import { memoryFolder } from "../../tools/memory-folder.js";
import { startPostgres } from "../../tools/postgres-server.js";

/** Vitest's global set-up: one server for the whole run, unless the environment names one. Workers inherit the name. */
export default async function setup(): Promise<(() => Promise<void>) | undefined> {
  if (process.env.EARNEST_TEST_POSTGRES) return undefined;
  const folder = mkdtempSync(join(memoryFolder(), "earnest-template-"));
  const removeTemplate = (): void => {
    delete process.env.EARNEST_TEST_POSTGRES_TEMPLATE;
    rmSync(folder, { recursive: true, force: true });
  };
  // This first server fills the template, and the servers that tests start for themselves copy it.
  process.env.EARNEST_TEST_POSTGRES_TEMPLATE = join(folder, "data");
  const server = await startPostgres({ inMemory: true }).catch((error: unknown) => {
    removeTemplate();
    throw error;
  });
  process.env.EARNEST_TEST_POSTGRES = server.url;
  return async () => {
    delete process.env.EARNEST_TEST_POSTGRES;
    removeTemplate();
    await server.destroy();
  };
}
