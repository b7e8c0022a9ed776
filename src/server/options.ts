import { type Admin, adminOf } from "../admin/admin.js";
import { checkOptions, invalid, show } from "../base/checks.js";
import type { Engine } from "../index.js";

/** The options of `createHandler`. */
export interface HandlerOptions {
  /** The engine whose store is shown. It need not know any of the application's actions. */
  readonly engine: Engine;
  /** Where the handler is mounted, such as `/earnest`. Default: the root. */
  readonly basePath?: string | undefined;
  /** A secret that every request must carry, as a bearer token or as the password of Basic authentication. An explicit `undefined` is refused. */
  readonly token?: string | undefined;
  /** Lets the dashboard abort and resolve transactions. The run routes take writes either way. Default `false`. */
  readonly allowWrites?: boolean | undefined;
  /** The names, besides loopback ones, under which it is reached, such as `ops.example.com` or `10.0.0.7:4780`. */
  readonly hosts?: readonly string[] | undefined;
}

/** The options, checked. */
export interface Site {
  readonly engine: Engine;
  readonly admin: Admin;
  /** Empty, or a path without a final slash. */
  readonly basePath: string;
  readonly token: string | undefined;
  readonly allowWrites: boolean;
  readonly hosts: readonly string[];
}

export function siteOf(options: HandlerOptions): Site {
  checkOptions("createHandler", options ?? null, ["engine", "basePath", "token", "allowWrites", "hosts"]);
  const { engine, basePath = "", token, allowWrites = false, hosts = [] } = options;
  const admin = adminOf(engine);
  if (typeof basePath !== "string" || !/^(\/[\w~-][\w.~-]*)*\/?$/.test(basePath)) {
    throw invalid(`basePath must be a path such as "/earnest", but is ${show(basePath)}.`);
  }
  // `token: process.env.TOKEN` must not open the store to all when the variable is missing.
  if ("token" in options && token === undefined) {
    throw invalid("token is undefined. Is its variable set? To serve without a token, leave the option out.");
  }
  if (token !== undefined && (typeof token !== "string" || !/^[!-~]+$/.test(token))) {
    throw invalid("The token must be printable ASCII without spaces, and not empty. Try: openssl rand -hex 24");
  }
  if (typeof allowWrites !== "boolean")
    throw invalid(`allowWrites must be true or false, but is ${show(allowWrites)}.`);
  if (!Array.isArray(hosts)) throw invalid(`hosts must be an array, but is ${show(hosts)}.`);
  return { engine, admin, basePath: basePath.replace(/\/$/, ""), token, allowWrites, hosts: hosts.map(checkHost) };
}

function checkHost(host: unknown): string {
  if (typeof host === "string" && /^([\w.-]+|\[[\da-f:.]+\])(:\d+)?$/i.test(host)) return host.toLowerCase();
  throw invalid(
    `Each of hosts must be a name such as "ops.example.com", with or without a port, but one is ${show(host)}.`,
  );
}
