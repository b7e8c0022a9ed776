/** Runs the tests through PgBouncer in transaction mode. Arguments go to vitest. It needs `pgbouncer` installed. */

import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import pg from "pg";
import { freePort, startPostgres, unprivileged } from "../../../tools/postgres-server.js";

/** Round robin gives successive transactions different connections, so that whatever relies on a session fails. */
function configuration(folder: string, port: number, serverPort: number): string {
  return `[databases]
* = host=127.0.0.1 port=${serverPort}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
auth_type = trust
auth_file = ${join(folder, "users.txt")}
stats_users = postgres
pool_mode = transaction
server_round_robin = 1
default_pool_size = 20
max_client_conn = 500
log_connections = 0
log_disconnections = 0
`;
}

function startBouncer(folder: string, port: number, serverPort: number): Promise<ChildProcess> {
  chmodSync(folder, 0o755);
  writeFileSync(join(folder, "users.txt"), '"postgres" ""\n');
  writeFileSync(join(folder, "pgbouncer.ini"), configuration(folder, port, serverPort));
  const child = spawn("pgbouncer", ["pgbouncer.ini"], {
    ...unprivileged(),
    cwd: folder,
    env: { PATH: `${process.env.PATH}:/usr/sbin` },
    stdio: ["ignore", "ignore", "pipe"],
  });
  return new Promise((resolve, reject) => {
    let log = "";
    child.stderr.on("data", (chunk) => {
      log = log.slice(-10_000) + chunk;
      if (log.includes("process up")) resolve(child);
    });
    child.on("error", (cause) => reject(new Error("Install PgBouncer first: apt-get install pgbouncer", { cause })));
    child.on("close", () => reject(new Error(`PgBouncer did not start:\n${log}`)));
  });
}

async function reportTraffic(port: number): Promise<void> {
  const client = new pg.Client(`postgres://postgres@127.0.0.1:${port}/pgbouncer`);
  await client.connect();
  const [{ version }] = (await client.query("SHOW VERSION")).rows;
  const stats = (await client.query("SHOW STATS")).rows.find(({ database }) => database === "postgres");
  await client.end();
  if (!stats) throw new Error("No test went through PgBouncer.");
  console.log(`${version} passed on ${stats.total_xact_count} transactions.`);
}

const server = await startPostgres({ inMemory: true });
const folder = mkdtempSync(join(tmpdir(), "earnest-pgbouncer-"));
let bouncer: ChildProcess | undefined;
try {
  const port = await freePort();
  bouncer = await startBouncer(folder, port, server.port);
  const vitest = spawn("npx", ["vitest", "run", ...process.argv.slice(2)], {
    env: { ...process.env, EARNEST_TEST_POSTGRES: `postgres://postgres@127.0.0.1:${port}/postgres` },
    stdio: "inherit",
  });
  process.exitCode = (await once(vitest, "exit"))[0] ?? 1;
  await reportTraffic(port);
} finally {
  bouncer?.kill();
  await server.destroy();
  rmSync(folder, { recursive: true });
}
