/** The handler on a port of its own, for `earnest serve`. */

import { once } from "node:events";
import { createServer, type Server } from "node:http";
import { isIPv6 } from "node:net";
import { getRequestListener } from "@hono/node-server";
import { checkInteger, checkName, invalid } from "../base/checks.js";
import { EarnestError, messageOf } from "../base/errors.js";
import { invariant } from "../base/invariant.js";
import { isLoopback } from "./guards.js";
import { createHandler } from "./handler.js";
import type { HandlerOptions } from "./options.js";

export const DEFAULT_HOST = "127.0.0.1";
export const DEFAULT_PORT = 4780;
const CLOSE_GRACE_MS = 5_000;

export interface ListenOptions extends HandlerOptions {
  /** The address to bind. Any but a loopback one needs a `token`. */
  readonly host?: string | undefined;
  /** 0 takes any free port. */
  readonly port?: number | undefined;
}

export interface Listening {
  /** Without a final slash. */
  readonly url: string;
  /** Stops listening and lets requests under way finish. The engine stays open. */
  close(): Promise<void>;
}

export async function listen({
  host = DEFAULT_HOST,
  port = DEFAULT_PORT,
  ...options
}: ListenOptions): Promise<Listening> {
  const address = checkName("The host", host).replace(/^\[(.*)\]$/, "$1");
  checkInteger("The port", port, 0, 65_535);
  const handler = createHandler(options);
  if (!isLoopback(address) && options.token === undefined) {
    throw invalid(
      `${host} is not a loopback address, so other machines could reach the store. Give a token, or use ${DEFAULT_HOST}.`,
    );
  }

  const server = createServer(getRequestListener(handler, { overrideGlobalObjects: false }));
  const close = closerOf(server);
  try {
    await once(server.listen(port, address), "listening");
  } catch (cause) {
    const taken = cause instanceof Error && "code" in cause && cause.code === "EADDRINUSE";
    const why = taken ? "it is in use. Choose another port" : messageOf(cause);
    throw new EarnestError("invalid-argument", `Cannot listen on ${host} port ${port}: ${why}.`, { cause });
  }
  const bound = server.address();
  invariant(typeof bound === "object" && bound !== null, "a listening server to have a port");
  const origin = `http://${isIPv6(address) ? `[${address}]` : address}:${bound.port}`;
  return { url: `${origin}${options.basePath ?? ""}`.replace(/\/$/, ""), close };
}

/** `server.close` alone would wait for the spare connections that browsers open and never use. */
function closerOf(server: Server): () => Promise<void> {
  let requests = 0;
  let closing: Promise<void> | undefined;
  const dropIfIdle = (): void => {
    if (!server.listening && requests === 0) server.closeAllConnections();
  };
  server.on("request", (_request, response) => {
    requests++;
    response.once("close", () => {
      requests--;
      dropIfIdle();
    });
  });
  return () => {
    closing ??= new Promise((resolve) => {
      const timer = setTimeout(() => server.closeAllConnections(), CLOSE_GRACE_MS);
      server.close(() => resolve(clearTimeout(timer)));
      dropIfIdle();
    });
    return closing;
  };
}
