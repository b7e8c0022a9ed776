import { redact } from "../../admin/redact.js";
import { VALUE_FIELDS } from "../../admin/vocabulary.js";
import { encode } from "../../base/values/encode.js";
import { print } from "./terminal.js";

/** Users' values keep the store's own marks for what JSON lacks, so that `resolve` can take them back unchanged. */
function plain(node: unknown): unknown {
  if (Array.isArray(node)) return node.map(plain);
  if (typeof node !== "object" || node === null) return node;
  const members = Object.entries(node).map(([name, value]) => {
    // Only the journal keeps `followUps` as one value. Here the users' values are inside it.
    const isValue = value !== undefined && VALUE_FIELDS.has(name) && name !== "followUps";
    if (isValue) return [name, JSON.parse(encode(value, name, Infinity))];
    return [name, name === "error" && typeof value === "string" ? redact(value) : plain(value)];
  });
  return Object.fromEntries(members);
}

export function jsonLine(document: object): string {
  return JSON.stringify(plain(document));
}

export function printJson(document: object): void {
  print(JSON.stringify(plain(document), null, 2).split("\n"));
}
