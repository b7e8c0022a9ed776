/** Who may talk to the handler. Every request passes here first. */

import { createHash, timingSafeEqual } from "node:crypto";
import { isIPv4 } from "node:net";
import { show } from "../base/checks.js";
import type { Site } from "./options.js";
import { Problem } from "./problem.js";

/** No script runs at all, so even markup that escaped its escaping could do nothing. */
export const SECURITY_HEADERS: Readonly<Record<string, string>> = {
  "content-security-policy":
    "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
  "x-content-type-options": "nosniff",
  "x-frame-options": "DENY",
  "cross-origin-resource-policy": "same-origin",
  // With "no-referrer", browsers would send our own forms with "Origin: null".
  "referrer-policy": "same-origin",
};

const ALLOW_IT = "allow the name with --allow-host or the hosts option";

export function isLoopback(name: string): boolean {
  const lower = name.toLowerCase();
  return ["localhost", "::1", "[::1]"].includes(lower) || (isIPv4(lower) && lower.startsWith("127."));
}

export function admit(site: Site, request: Request): void {
  const host = (request.headers.get("host") ?? new URL(request.url).host).toLowerCase();
  checkHost(site, host);
  checkOrigin(site, request, host);
  if (site.token !== undefined && !isSame(credentialsOf(request).secret, site.token)) {
    const mend = 'Send "Authorization: Bearer <token>", or give it as the password, with any user name.';
    throw new Problem(401, "unauthorized", `The token is missing or wrong. ${mend}`);
  }
}

/** Stops a page whose own name has been pointed at this machine. Such a page has no token, so a token does as well. */
function checkHost({ hosts, token }: Site, host: string): void {
  const name = host.replace(/:\d+$/, "");
  if (isLoopback(name) || hosts.includes(host) || hosts.includes(name)) return;
  if (token !== undefined && hosts.length === 0) return;
  const mend = hosts.length === 0 ? `Use localhost, set a token, or ${ALLOW_IT}.` : `If it should, ${ALLOW_IT}.`;
  throw new Problem(403, "forbidden-host", `This server does not answer to the Host ${show(host)}. ${mend}`);
}

/** Other sites may link to a page, and nothing more. Clients that are not browsers send neither header. */
function checkOrigin({ hosts }: Site, { headers, method }: Request, host: string): void {
  const origin = headers.get("origin");
  if (origin !== null) {
    // The scheme is not compared, since a proxy may have ended TLS.
    const from = /^https?:\/\/(.+)$/.exec(origin.toLowerCase())?.[1] ?? "";
    if (from !== host && !hosts.includes(from)) {
      const mend = `If that is a proxy in front of this server, ${ALLOW_IT}.`;
      throw new Problem(403, "forbidden-origin", `Requests from the Origin ${show(origin)} are refused. ${mend}`);
    }
  }
  const isForeign = ["cross-site", "same-site"].includes(headers.get("sec-fetch-site") ?? "");
  const isLink = method === "GET" && headers.get("sec-fetch-dest") === "document";
  if (isForeign && !isLink) throw new Problem(403, "forbidden-origin", "Requests from other sites' pages are refused.");
}

export function credentialsOf({ headers }: Request): { readonly user: string; readonly secret: string } {
  const [, scheme, value = ""] = /^(bearer|basic) +(\S+)$/i.exec(headers.get("authorization") ?? "") ?? [];
  if (scheme?.toLowerCase() !== "basic") return { user: "", secret: value };
  const [user = "", ...password] = Buffer.from(value, "base64").toString().split(":");
  return { user, secret: password.join(":") };
}

function isSame(given: string, token: string): boolean {
  const digest = (text: string): Buffer => createHash("sha256").update(text).digest();
  return timingSafeEqual(digest(given), digest(token));
}
