/** One of every kind of value that can be stored. */
export const VALUES = {
  plain: [null, true, 0, 1.5, -1e300, Number.MAX_SAFE_INTEGER, [], {}],
  strings: ["", "Zoë 😀", "\u0000", "\ud800", '"\\\n'],
  undefined: [undefined, { field: undefined }],
  numbers: [Number.NaN, Number.POSITIVE_INFINITY, Number.NEGATIVE_INFINITY, -0],
  bigint: -(2n ** 70n),
  dates: [new Date("2030-01-31T12:00:00.123Z"), new Date(Number.NaN)],
  bytes: new Uint8Array([0, 127, 255]),
  buffer: Buffer.from([255, 0]),
  set: new Set([2, "1", new Date(0)]),
  map: new Map<unknown, unknown>([
    [{ b: 1, a: 2 }, 1n],
    ["nested", new Map([[1, new Set([undefined])]])],
  ]),
  lookalike: { $earnest: "date", value: "not a date" },
};
