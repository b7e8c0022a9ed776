import { createHash } from "node:crypto";
import { type Encoded, MARK } from "./encode.js";

/** A digest of an encoded value that ignores the order of object keys. It is stored, so it must never change. */
export function fingerprint(text: Encoded): string {
  return createHash("sha256")
    .update(canonical(JSON.parse(text)))
    .digest("base64url")
    .slice(0, 22);
}

function canonical(node: unknown): string {
  if (typeof node !== "object" || node === null) return JSON.stringify(node);
  if (Array.isArray(node)) return `[${node.map(canonical).join()}]`;
  const fields = node as Record<string, unknown>;
  // An object that has the mark among its own keys is encoded as a list of entries.
  const escaped = fields[MARK] === "object";
  const entries = escaped ? (fields.value as [string, unknown][]) : Object.entries(fields);
  // A member that is undefined is lost when a request passes through JSON, and it is still the same request.
  const members = entries
    .filter(([, value]) => (value as Record<string, unknown> | null)?.[MARK] !== "undefined")
    .sort(([a], [b]) => (a < b ? -1 : 1))
    .map(([k, v]) => `${JSON.stringify(k)}:${canonical(v)}`);
  return `${escaped ? "!" : ""}{${members.join()}}`;
}
