import { startPostgres } from "../../tools/postgres-server.js";

/** Vitest's global set-up: one server for the whole run, unless the environment names one. Workers inherit the name. */
export default async function setup(): Promise<(() => Promise<void>) | undefined> {
  if (process.env.EARNEST_TEST_POSTGRES) return undefined;
  const server = await startPostgres({ inMemory: true });
  process.env.EARNEST_TEST_POSTGRES = server.url;
  return async () => {
    delete process.env.EARNEST_TEST_POSTGRES;
    await server.destroy();
  };
}
