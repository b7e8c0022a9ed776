/** Encodes what effects return. It comes from providers' SDKs, and by then it is too late to refuse it. */

import { EventEmitter } from "node:events";
import { types } from "node:util";
import { classOf, type Encoded, encode, encodeOptional, membersOf } from "./encode.js";
import { HIDDEN } from "./secrets.js";
import { isError, isResponse, summarize } from "./summary.js";

/** How much of a value each try at salvaging keeps. The later ones still have the ids near the top. */
const EXTENTS = [
  { depth: 90, members: Infinity, characters: Infinity },
  { depth: 6, members: 100, characters: 1_000 },
  { depth: 3, members: 50, characters: 200 },
  { depth: 2, members: 20, characters: 60 },
  { depth: 1, members: 10, characters: 40 },
] as const;
type Extent = (typeof EXTENTS)[number];

const CREDENTIAL_HEADER = /^(proxy-)?authorization$|^(set-)?cookie$|^x-api-key$/i;

export function hasToJson(value: object): value is { toJSON(): unknown } {
  return typeof (value as { toJSON?: unknown }).toJSON === "function";
}

/** Like any value, except that an object with a `toJSON` method is stored as what that returns. */
export function encodeResult(result: unknown, maxBytes: number, what = "result"): Encoded | undefined {
  return encodeOptional(result, what, maxBytes, (object) => {
    if (!hasToJson(object)) return object;
    // The JSON of an HTTP client's error or response holds the request.
    if (isError(object)) return summarize(object);
    return isResponse(object) ? answerOf(object) : object.toJSON();
  });
}

/** As much of a value as can be stored, with a note in place of each part that cannot. Never throws. */
export function salvage(value: unknown, maxBytes: number): Encoded | undefined {
  if (value === undefined) return undefined;
  for (const extent of EXTENTS) {
    try {
      return encode(new Salvager(extent, maxBytes).keep(value), "result", maxBytes);
    } catch {
      // Still too large.
    }
  }
  return undefined;
}

/** What the provider answered, without the request that led to it. */
function answerOf(response: object): object {
  const { status, statusCode, data, body } = response as Record<string, unknown>;
  return { status: status ?? statusCode, data: data ?? body };
}

class Salvager {
  readonly #extent: Extent;
  readonly #ancestors = new Set<object>();
  /** Bounds the walk through an object that is shared many times over. */
  #partsLeft: number;

  constructor(extent: Extent, maxBytes: number) {
    this.#extent = extent;
    this.#partsLeft = maxBytes;
  }

  keep(value: unknown): unknown {
    if (--this.#partsLeft < 0) throw new RangeError("The value has too many parts.");
    const { characters, depth } = this.#extent;
    if (typeof value === "string") return value.length > characters ? `${value.slice(0, characters)}…` : value;
    if (typeof value === "function" || typeof value === "symbol") return `[a ${typeof value}]`;
    if (typeof value !== "object" || value === null) return value;
    if (types.isDate(value)) return new Date(value.getTime());
    if (types.isUint8Array(value)) return value.length > characters ? `[${value.length} bytes]` : Buffer.from(value);
    if (this.#ancestors.has(value)) return "[a cycle]";
    if (this.#ancestors.size >= depth) return "…";
    this.#ancestors.add(value);
    const kept = this.#attempt(() => this.#object(value));
    this.#ancestors.delete(value);
    return kept;
  }

  #object(value: object): unknown {
    const { members } = this.#extent;
    if (isError(value)) return this.keep(summarize(value));
    if (isResponse(value) && (classOf(value) !== "Object" || "config" in value || "request" in value)) {
      return this.keep(answerOf(value));
    }
    // Sockets and requests lead to the client, and so to its credentials.
    if (value instanceof EventEmitter) return `[a ${classOf(value)}]`;
    const json = hasToJson(value) ? this.#attempt(() => value.toJSON(), value) : value;
    if (json !== value) return this.keep(json);
    const items = Array.isArray(value) ? value : (membersOf(value, "Set") ?? membersOf(value, "Map"));
    if (items) return Array.from(items.slice(0, members), (item) => this.keep(item));
    const field = (name: string): unknown =>
      CREDENTIAL_HEADER.test(name) ? HIDDEN : this.#attempt(() => this.keep(Reflect.get(value, name)));
    const isPrivate = (name: string): boolean => name.startsWith("_") && name !== "_id" && classOf(value) !== "Object";
    const names = Object.keys(value).filter((name) => !isPrivate(name) || typeof Reflect.get(value, name) !== "object");
    return Object.fromEntries(names.slice(0, members).map((name) => [name, field(name)]));
  }

  /** A getter or a `toJSON` that throws costs only its own part. */
  #attempt(read: () => unknown, otherwise: unknown = "[unreadable]"): unknown {
    try {
      return read();
    } catch (error) {
      if (this.#partsLeft < 0) throw error;
      return otherwise;
    }
  }
}
