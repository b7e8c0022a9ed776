import { postgresStore } from "earnest-store/postgres";
import { testStore } from "earnest-store/testing";
import { describe, test } from "vitest";
import { poolOn, serverForFile } from "./support.js";

const server = serverForFile({
  default_transaction_isolation: "serializable",
  search_path: "nowhere",
  standard_conforming_strings: "off",
  DateStyle: "German",
  TimeZone: "Pacific/Chatham",
  array_nulls: "off",
});
const types = { getTypeParser: () => () => "mangled" };
let schemas = 0;

describe("with serializable transactions, no search path and the caller's own type parsers", () =>
  testStore({
    test,
    create: () => postgresStore({ pool: poolOn(server().url, { types }), schema: `Odd-${++schemas}` }),
  }));
