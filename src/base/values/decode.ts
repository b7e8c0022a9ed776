import { EarnestError } from "../errors.js";
import { type Encoded, MARK } from "./encode.js";

/** Returns a fresh copy of an encoded value. */
export function decode(text: Encoded | undefined): unknown {
  if (text === undefined) return undefined;
  const parsed: unknown = JSON.parse(text);
  return isPlain(text) ? parsed : revive(parsed);
}

/** True if `JSON.parse` alone decodes it. */
export function isPlain(text: Encoded): boolean {
  return !text.includes(MARK);
}

function revive(node: unknown): unknown {
  if (typeof node !== "object" || node === null) return node;
  if (Array.isArray(node)) return node.map(revive);
  const fields = node as Record<string, unknown>;
  if (Object.hasOwn(fields, MARK)) return unmark(fields[MARK], fields.value);
  return Object.fromEntries(Object.entries(fields).map(([name, value]) => [name, revive(value)]));
}

function unmark(kind: unknown, value: unknown): unknown {
  switch (kind) {
    case "undefined":
      return undefined;
    case "number":
      return Number(value);
    case "bigint":
      return BigInt(value as string);
    case "date":
      return new Date((value as string | null) ?? Number.NaN);
    case "buffer":
      return Buffer.from(value as string, "base64");
    case "bytes":
      return new Uint8Array(Buffer.from(value as string, "base64"));
    case "set":
      return new Set(revive(value) as unknown[]);
    case "map":
      return new Map(revive(value) as [unknown, unknown][]);
    case "object":
      return Object.fromEntries(revive(value) as [string, unknown][]);
    default:
      throw new EarnestError("store-corrupt", `A stored value has the unknown mark "${kind}". Upgrade earnest-store.`);
  }
}
