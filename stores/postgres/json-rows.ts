/** JSON as bytes. Escaping can double a journal, which may then be longer than any string that V8 allows. */

import { EarnestError } from "../../src/store/contract.js";

const SLICE_LENGTH = 2 ** 20;
/** The server drops a connection that sends a message of 1 GiB. */
const MAX_BYTES = 1_000_000_000;

/** An array of flat objects. The driver sends a Buffer as it is, and the binary format of `json` is its text. */
export function jsonRows(rows: readonly object[]): Buffer {
  const chunks: Buffer[] = [];
  let pending = "";
  let size = 0;
  const flush = (): void => {
    const chunk = Buffer.from(pending);
    size += chunk.length;
    if (size > MAX_BYTES) {
      throw new EarnestError("store-full", `PostgreSQL cannot take more than ${MAX_BYTES} bytes in one write.`);
    }
    chunks.push(chunk);
    pending = "";
  };
  for (const piece of piecesOf(rows)) {
    pending += piece;
    if (pending.length >= SLICE_LENGTH) flush();
  }
  flush();
  return Buffer.concat(chunks);
}

function* piecesOf(rows: readonly object[]): Generator<string> {
  yield "[";
  for (const [i, row] of rows.entries()) {
    yield i === 0 ? "{" : ",{";
    for (const [j, [name, value]] of Object.entries(row).entries()) {
      yield `${j === 0 ? "" : ","}${JSON.stringify(name)}:`;
      if (typeof value === "string") yield* piecesOfText(value);
      else yield JSON.stringify(value ?? null);
    }
    yield "}";
  }
  yield "]";
}

/** A surrogate pair that is cut in two becomes two escapes, which the server joins again. */
function* piecesOfText(text: string): Generator<string> {
  yield '"';
  for (let at = 0; at < text.length; at += SLICE_LENGTH) {
    yield JSON.stringify(text.slice(at, at + SLICE_LENGTH)).slice(1, -1);
  }
  yield '"';
}
