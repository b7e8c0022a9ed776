/** Real PostgreSQL servers on loopback, for tests and benchmarks. It imports nothing of vitest. */

import { type ChildProcess, execFile, execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { chownSync, existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { type AddressInfo, createServer, type Socket } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { memoryFolder } from "./memory-folder.js";
import { embeddedBinaries, installedBinaries } from "./postgres-binaries.js";

export interface ServerOptions {
  /** Server settings, such as `{ synchronous_commit: "off" }`. */
  readonly settings?: Record<string, string | number>;
  /** Keeps the files in memory where the system allows: quick for tests, and wrong for benchmarks. */
  readonly inMemory?: boolean;
  /** Starts as a streaming standby of this server, which is restarted to take a copy. */
  readonly standbyOf?: PostgresServer;
}

const SETTINGS = {
  listen_addresses: "127.0.0.1",
  unix_socket_directories: "",
  max_connections: 300,
  max_prepared_transactions: 100,
  lc_messages: "C",
};
// The default collation is not byte order, as on most servers.
const INITDB = ["-U", "postgres", "-E", "UTF8", "--locale=C", "--locale-provider=icu", "--icu-locale=en-US", "-N"];
const ACCESS = `host all,replication postgres 127.0.0.1/32 trust\nhost all all 127.0.0.1/32 scram-sha-256\n`;
/** Cleans up once its input closes, which happens however the process that owns the server ends. */
const JANITOR = 'read _; "$0/pg_ctl" stop -D "$1/data" -m immediate; rm -rf "$1"';

/** PostgreSQL and PgBouncer refuse to run as root. */
export function unprivileged(): { uid?: number; gid?: number } {
  if (process.getuid?.() !== 0) return {};
  const id = (flag: string): number => Number(execFileSync("id", [flag, "nobody"], { encoding: "utf8" }));
  return { uid: id("-u"), gid: id("-g") };
}

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address() as AddressInfo;
  await once(server.close(), "close");
  return port;
}

async function copyWithOwner(from: string, to: string): Promise<void> {
  await promisify(execFile)("cp", ["-Rp", from, to]);
}

/** Starts a new, empty server on a free port. The user `postgres` needs no password; any other does. */
export function startPostgres(options: ServerOptions = {}): Promise<PostgresServer> {
  return PostgresServer.create(options);
}

export class PostgresServer {
  port = 0;
  /** What the server has printed lately. */
  log = "";
  readonly #folder: string;
  readonly #data: string;
  readonly #binaries: string;
  readonly #user: { uid?: number; gid?: number; cwd: string };
  readonly #settings: Record<string, string | number>;
  readonly #janitor: ChildProcess;
  #process: ChildProcess | undefined;

  private constructor(folder: string, binaries: string, settings: ServerOptions["settings"]) {
    this.#folder = folder;
    this.#data = join(folder, "data");
    this.#binaries = binaries;
    this.#settings = { ...SETTINGS, ...settings };
    this.#user = { ...unprivileged(), cwd: folder };
    chownSync(folder, this.#user.uid ?? -1, this.#user.gid ?? -1);
    this.#janitor = spawn("sh", ["-c", JANITOR, binaries, folder], {
      ...this.#user,
      detached: true,
      stdio: ["pipe", "ignore", "ignore"],
    });
    this.#janitor.unref();
    (this.#janitor.stdin as Socket).unref();
  }

  static async create({ settings, inMemory, standbyOf }: ServerOptions): Promise<PostgresServer> {
    const folder = mkdtempSync(join(inMemory ? memoryFolder() : tmpdir(), "earnest-postgres-"));
    const binaries = installedBinaries() ?? (await embeddedBinaries(folder));
    const server = new PostgresServer(folder, binaries, settings);
    try {
      await (standbyOf ? server.#copy(standbyOf) : server.#initialise());
      await server.#startOnFreePort();
      return server;
    } catch (error) {
      await server.destroy();
      throw error;
    }
  }

  get url(): string {
    return `postgres://postgres@127.0.0.1:${this.port}/postgres`;
  }

  /** Starts a stopped server again, on the same port. Resolves once it accepts connections. */
  start(): Promise<void> {
    const flags = Object.entries({ ...this.#settings, port: this.port }).map(([name, value]) => `--${name}=${value}`);
    const child = spawn(join(this.#binaries, "postgres"), ["-D", this.#data, ...flags], {
      ...this.#user,
      stdio: ["ignore", "ignore", "pipe"],
    });
    this.#process = child;
    this.log = "";
    return new Promise((resolve, reject) => {
      child.stderr.on("data", (chunk) => {
        this.log = this.log.slice(-10_000) + chunk;
        if (/ready to accept (read.only )?connections/.test(this.log)) resolve();
      });
      child.on("error", reject);
      child.on("close", () => reject(new Error(`PostgreSQL did not start:\n${this.log}`)));
    });
  }

  /** `immediate` is a crash: nothing is flushed, and the next start replays the log. Both keep the data. */
  async stop(mode: "fast" | "immediate" = "fast"): Promise<void> {
    const child = this.#process;
    if (child?.pid === undefined || child.exitCode !== null || child.signalCode !== null) return;
    // The signals that pg_ctl sends for these modes.
    child.kill(mode === "fast" ? "SIGINT" : "SIGQUIT");
    await once(child, "exit");
  }

  async restart(mode: "fast" | "immediate" = "fast"): Promise<void> {
    await this.stop(mode);
    await this.start();
  }

  /** Turns a standby into a primary. */
  async promote(): Promise<void> {
    await this.#run(join(this.#binaries, "pg_ctl"), ["promote", "-D", this.#data]);
  }

  /** Stops the server and removes its files. */
  async destroy(): Promise<void> {
    await this.stop("immediate");
    this.#janitor.kill();
    rmSync(this.#folder, { recursive: true, force: true });
  }

  /** initdb is slow, so its output is kept in the folder that EARNEST_TEST_POSTGRES_TEMPLATE names, and copied later. */
  async #initialise(): Promise<void> {
    const template = process.env.EARNEST_TEST_POSTGRES_TEMPLATE;
    if (template && existsSync(template)) return copyWithOwner(template, this.#data);
    await this.#run(join(this.#binaries, "initdb"), ["-D", this.#data, ...INITDB]);
    writeFileSync(join(this.#data, "pg_hba.conf"), ACCESS);
    if (template) await copyWithOwner(this.#data, template);
  }

  async #copy(primary: PostgresServer): Promise<void> {
    await primary.stop();
    await this.#run("cp", ["-Rp", primary.#data, this.#data]);
    await primary.start();
    await this.#run("touch", [join(this.#data, "standby.signal")]);
    this.#settings.primary_conninfo = primary.url;
  }

  /** Another process may take the port between our finding it free and the server's binding it. */
  async #startOnFreePort(attempts = 5): Promise<void> {
    this.port = await freePort();
    await this.start().catch((error) => {
      if (attempts === 1 || !this.log.includes("could not bind")) throw error;
      return this.#startOnFreePort(attempts - 1);
    });
  }

  #run(program: string, args: string[]): Promise<unknown> {
    return promisify(execFile)(program, args, this.#user);
  }
}
