/** Arrays in PostgreSQL's binary format, which neither side has to escape. The driver sends a Buffer as it is. */

import { EarnestError } from "../../src/store/contract.js";

export type Field = string | number | null;

const TEXT_OID = 25;
const INTEGER_OID = 23;
const BIGINT_OID = 20;
/** The server takes the declared type when it is not a built-in one. */
const ANY_OID = 0;
const HEADER_BYTES = 28;
/** The most that a field takes besides its text: a type, a length, a number and a share of its record's header. */
const FIELD_BYTES = 24;
/** The server drops a connection that sends a message of 1 GiB, and a batch has two large arrays, or three with entries. */
const MAX_BYTES = 500_000_000;

/** @param width With more than 1, the array has two dimensions, and `values` holds one row after another. */
export function textArray(values: readonly string[], width = 1): Buffer {
  const encoder = new Encoder(
    roomFor(values),
    TEXT_OID,
    width === 1 ? [values.length] : [values.length / width, width],
  );
  for (const text of values) encoder.field(text);
  return encoder.bytes();
}

export function integerArray(values: Int32Array): Buffer {
  const encoder = new Encoder(HEADER_BYTES + values.length * 8, INTEGER_OID, [values.length]);
  for (const value of values) {
    encoder.integer(4);
    encoder.integer(value);
  }
  return encoder.bytes();
}

/** An array of a type that has so many bigints and then so many texts. `fields` holds one record after another. */
export function recordArray(fields: readonly Field[], bigints: number, texts: number): Buffer {
  const width = bigints + texts;
  const encoder = new Encoder(roomFor(fields), ANY_OID, [fields.length / width]);
  for (let first = 0; first < fields.length; first += width) {
    const lengthAt = encoder.reserveLength();
    encoder.integer(width);
    for (let i = 0; i < width; i++) {
      encoder.integer(i < bigints ? BIGINT_OID : TEXT_OID);
      encoder.field(fields[first + i] as Field);
    }
    encoder.fillLength(lengthAt);
  }
  return encoder.bytes();
}

/** Checks arrays that are sent together. */
export function checkTotal(parameters: unknown[]): unknown[] {
  const size = parameters.reduce<number>((sum, each) => sum + (Buffer.isBuffer(each) ? each.length : 0), 0);
  if (size > 2 * MAX_BYTES) throw tooLarge(size);
  return parameters;
}

function tooLarge(size: number): EarnestError {
  const message = `PostgreSQL cannot take ${size} bytes in one write. Use smaller states or fewer steps.`;
  return new EarnestError("store-full", message);
}

function roomFor(fields: readonly Field[]): number {
  let size = HEADER_BYTES + fields.length * FIELD_BYTES;
  // Measuring a short string costs more than allowing for the worst.
  for (const field of fields) {
    if (typeof field === "string") size += field.length < 1_024 ? field.length * 3 : Buffer.byteLength(field);
  }
  if (size <= MAX_BYTES) return size;
  throw tooLarge(size);
}

class Encoder {
  readonly #buffer: Buffer;
  readonly #view: DataView;
  #at = 0;

  /** Starts with the number of dimensions, a flag for nulls, the type, and each dimension's length and first index. */
  constructor(bytes: number, oid: number, lengths: readonly number[]) {
    this.#buffer = Buffer.allocUnsafe(bytes);
    this.#view = new DataView(this.#buffer.buffer, this.#buffer.byteOffset, this.#buffer.length);
    this.integer(lengths.length);
    this.integer(0);
    this.integer(oid);
    for (const length of lengths) {
      this.integer(length);
      this.integer(1);
    }
  }

  /** Writes the low 32 bits. */
  integer(value: number): void {
    this.#view.setInt32(this.#at, value);
    this.#at += 4;
  }

  field(value: Field): void {
    if (value === null) this.integer(-1);
    else if (typeof value === "number") {
      this.integer(8);
      this.integer(Math.floor(value / 2 ** 32));
      this.integer(value);
    } else {
      const lengthAt = this.reserveLength();
      this.#at += this.#buffer.write(value, this.#at);
      this.fillLength(lengthAt);
    }
  }

  reserveLength(): number {
    this.#at += 4;
    return this.#at - 4;
  }

  fillLength(lengthAt: number): void {
    this.#view.setInt32(lengthAt, this.#at - lengthAt - 4);
  }

  bytes(): Buffer {
    return this.#buffer.subarray(0, this.#at);
  }
}
