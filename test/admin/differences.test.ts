import { expect, test } from "vitest";
import { ABSENT, differences } from "../../src/admin/differences.js";

test.each<[string, unknown, unknown, unknown[][]]>([
  ["nothing", { at: new Date(1), n: Number.NaN }, { n: Number.NaN, at: new Date(1) }, []],
  ["a nested property", { a: { "b c": 1, d: 1 } }, { a: { "b c": 2, d: 1 } }, [['a["b c"]', 1, 2]]],
  ["a property that becomes undefined", {}, { a: undefined }, [["a", ABSENT, undefined]]],
  ["an item put first", ["b", "c"], ["a", "b", "c"], [["[0]", ABSENT, "a"]]],
  ["an item taken from the middle", ["a", "b", "c"], ["a", "c"], [["[1]", "b", ABSENT]]],
  ["a repeated item", ["a"], ["a", "a"], [["[0]", ABSENT, "a"]]],
  ["a number that becomes a bigint", { n: 1 }, { n: 1n }, [["n", 1, 1n]]],
  ["a date", [new Date(1)], [new Date(2)], [["[0]", new Date(1), new Date(2)]]],
  ["a map's entry", new Map([["k", 1]]), new Map([["k", 2]]), [["<'k'>", 1, 2]]],
  ["a set's member", new Set([1]), new Set([1, "1"]), [["<'1'>", ABSENT, "1"]]],
  ["an object that becomes a map", {}, new Map(), [["", {}, new Map()]]],
])("a diff finds %s", (_name, before, after, expected) => {
  expect(differences(before, after).map((found) => [found.path, found.before, found.after])).toEqual(expected);
});
