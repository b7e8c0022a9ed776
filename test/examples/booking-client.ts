import { randomUUID } from "node:crypto";
import { expect, onTestFinished } from "vitest";
import { type FakeGateway, GOOD_CARD, startFakeGateway } from "../../examples/booking/fake-gateway.js";
import { postgresUrl, runSql } from "../support/postgres.js";
import { scratchPath } from "../support/scratch.js";

type Headers = Record<string, string>;

/** The service takes only a URL, so each test gets a database and not just a schema. */
async function scratchDatabase(): Promise<string> {
  const name = `test_${randomUUID().replaceAll("-", "")}`;
  await runSql(`CREATE DATABASE ${name}`);
  onTestFinished(async () => void (await runSql(`DROP DATABASE ${name} WITH (FORCE)`)));
  return Object.assign(new URL(postgresUrl()), { pathname: name }).href;
}

/** Each makes a value for the STORE setting that names an empty store. */
export const durableSettings = [
  { name: "sqlite", create: async () => scratchPath("new-folder/booking.db") },
  { name: "postgres", create: scratchDatabase },
];

export async function openGateway(): Promise<FakeGateway> {
  const gateway = await startFakeGateway();
  onTestFinished(() => gateway.close());
  return gateway;
}

export function clientOf(url: string) {
  async function send(method: string, path: string, headers: Headers = {}, body?: unknown) {
    const text = typeof body === "string" ? body : JSON.stringify(body);
    const response = await fetch(url + path, { method, headers, body: text });
    return {
      status: response.status,
      etag: response.headers.get("ETag"),
      location: response.headers.get("Location") ?? "",
      body: (response.status === 204 ? {} : await response.json()) as Record<string, unknown>,
    };
  }

  async function order(seats: string[], card = GOOD_CARD): Promise<string> {
    const path = `/orders/${randomUUID()}`;
    expect(await send("PUT", path, {}, { seats, card })).toMatchObject({ status: 201, etag: '"0"' });
    return path;
  }

  return {
    send,
    order,
    hold: (path: string, headers: Headers = {}) => send("POST", `${path}/holds`, { "If-Match": '"0"', ...headers }),
    confirm: (hold: { location: string }) => send("POST", `${hold.location}/confirm`),
    seats: async () => (await send("GET", "/seats")).body,
  };
}
