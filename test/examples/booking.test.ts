import { randomUUID } from "node:crypto";
import { describe, expect, onTestFinished, test } from "vitest";
import { DECLINED_CARD, GOOD_CARD } from "../../examples/booking/fake-gateway.js";
import { startService } from "../../examples/booking/service.js";
import { until } from "../support/processes.js";
import { clientOf, durableSettings, openGateway } from "./booking-client.js";

const basket = (...seats: string[]) => ({ seats, card: GOOD_CARD });

describe.each([{ name: "memory", create: async () => "memory" }, ...durableSettings])("on $name", ({ create }) => {
  async function open(holdMs = 300_000) {
    const gateway = await openGateway();
    const service = await startService({ store: await create(), gatewayUrl: gateway.url, port: 0, holdMs });
    onTestFinished(() => service.close());
    return { gateway, ...clientOf(service.url) };
  }

  test("seats are held all or none, then paid for once however often they are confirmed", async () => {
    const { gateway, send, order, hold, confirm, seats } = await open();
    const [mine, rival] = [await order(["A1", "A2"]), await order(["A3", "A2"])];
    const held = await hold(mine);
    expect(held).toMatchObject({ status: 201, body: { cents: 5_000 } });
    expect(await hold(rival)).toMatchObject({ status: 409, body: { error: "pending", seat: "A2" } });
    expect(await seats()).toMatchObject({ A1: "held", A2: "held", A3: "free" });
    expect(gateway.entries.size).toBe(0);

    const [paid, again] = await Promise.all([confirm(held), confirm(held)]);
    expect(paid).toMatchObject({ status: 200, etag: '"1"', body: { status: "paid" } });
    expect([again, await confirm(held), await send("GET", mine)]).toEqual([paid, paid, paid]);
    expect(gateway.standing("charges")).toMatchObject([{ request: { cents: 5_000 }, requests: 1 }]);
    expect(await hold(rival)).toMatchObject({ status: 409, body: { reason: "sold", seat: "A2" } });
    expect(await send("DELETE", held.location)).toMatchObject({ status: 409, body: { error: "too-late" } });
    expect(await seats()).toMatchObject({ A1: "sold", A2: "sold", A3: "free" });
  });

  test("a declined card or a released hold frees the seats", async () => {
    const { gateway, send, order, hold, confirm, seats } = await open();
    const declined = await hold(await order(["B1"], DECLINED_CARD));
    expect(await confirm(declined)).toMatchObject({ status: 402, body: { reason: "declined" } });

    const released = await hold(await order(["B1"]));
    for (const _ of [1, 2]) expect((await send("DELETE", released.location)).status).toBe(204);
    expect(await confirm(released)).toMatchObject({ status: 410, body: { error: "aborted" } });
    expect([(await seats()).B1, gateway.standing("charges")]).toEqual(["free", []]);
  });

  test("a hold that lapses frees the seats and cannot be confirmed", async () => {
    const { gateway, order, hold, confirm, seats } = await open(200);
    const held = await hold(await order(["C1"]));
    await until("the hold lapses", async () => (await seats()).C1 === "free");
    expect(await confirm(held)).toMatchObject({ status: 410, body: { error: "expired" } });
    expect((await hold(await order(["C1"]))).status).toBe(201);
    expect(gateway.entries.size).toBe(0);
  });

  test("a hold can be extended, but not once it has ended", async () => {
    const { send, order, hold, confirm, seats } = await open();
    const extend = ({ location }: { location: string }) => send("POST", `${location}/extend`);
    const timeOf = ({ body }: { body: Record<string, unknown> }) => Date.parse(String(body.expiresAt));
    const [held, released] = [await hold(await order(["C2"])), await hold(await order(["C3"]))];
    await until("the clock has moved", () => Date.now() > timeOf(held) - 300_000);
    expect(timeOf(await extend(held))).toBeGreaterThan(timeOf(held));

    await send("DELETE", released.location);
    expect(await extend(released)).toMatchObject({ status: 410, body: { error: "aborted" } });
    expect((await confirm(held)).status).toBe(200);
    expect(await extend(held)).toMatchObject({ status: 409, body: { error: "too-late" } });
    expect(await seats()).toMatchObject({ C2: "sold", C3: "free" });
  });

  test("a hold that is extended again and again still ends", async () => {
    const { send, order, hold, seats } = await open(200);
    const { location } = await hold(await order(["C4"]));
    await until("it cannot be extended", async () => (await send("POST", `${location}/extend`)).status === 410);
    await until("the seat is free", async () => (await seats()).C4 === "free");
    expect((await hold(await order(["C4"]))).status).toBe(201);
  });

  test("If-Match may be a tag, a weak tag, a list or a star, and nothing else gets through", async () => {
    const { send, order, hold } = await open();
    const path = await order(["A1"]);
    const put = (tag: string) => send("PUT", path, { "If-Match": tag }, basket("A2"));
    for (const [index, tag] of ['"0"', 'W/"1"', '"x", "2", "9"', "*"].entries()) {
      expect(await put(tag), tag).toMatchObject({ status: 200, etag: `"${index + 1}"` });
    }
    for (const tag of ['"3"', '"5"', "4", '""', "", '"04"', '"-1"', '"4', `"${"9".repeat(30)}"`]) {
      expect([(await put(tag)).status, (await hold(path, { "If-Match": tag })).status], tag).toEqual([412, 412]);
    }
    expect((await send("PUT", path, {}, basket("A3"))).status).toBe(412);
    expect((await send("POST", `${path}/holds`)).status).toBe(428);
    expect(await send("GET", path)).toMatchObject({ etag: '"4"', body: { seats: ["A2"] } });
  });

  test("a hold that names the next revision never takes the seats of this one", async () => {
    const { send, order, hold, seats } = await open();
    const path = await order(["A1", "A2"]);
    expect((await hold(path, { "If-Match": '"1"' })).body.message).toContain("no revision 1");
    await Promise.all([send("PUT", path, { "If-Match": '"0"' }, basket("B1")), hold(path, { "If-Match": '"1"' })]);
    expect(await seats()).toMatchObject({ A1: "free", A2: "free" });
  });

  test("a repeat with the same Idempotency-Key, bare or quoted, gets the first answer", async () => {
    const { send, order, hold, confirm } = await open();
    const path = `/orders/${randomUUID()}`;
    const create = (seat: string) => send("PUT", path, { "Idempotency-Key": "create" }, basket(seat));
    const amend = () => send("PUT", path, { "Idempotency-Key": "amend", "If-Match": '"0"' }, basket("D2"));
    const first = [await create("D1"), await amend()];
    expect(first).toMatchObject([{ status: 201 }, { status: 200 }]);
    expect([await create("D1"), await amend()]).toEqual(first);
    expect(await create("D3")).toMatchObject({ status: 422, body: { error: "key-reused" } });

    const holdWith = (key: string) => hold(path, { "Idempotency-Key": key, "If-Match": '"1"' });
    const [held, doubleClick] = await Promise.all([holdWith("hold"), holdWith("hold")]);
    expect([held.status, doubleClick]).toEqual([201, held]);
    expect((await confirm(held)).status).toBe(200);
    expect(await holdWith('"hold"')).toEqual(held);
    expect((await hold(await order(["D4"]), { "Idempotency-Key": "hold" })).status).toBe(201);
  });

  test("bad requests are refused, and a hold works only under its own order", async () => {
    const { send, order, hold, confirm, seats } = await open();
    const [path, other] = [await order(["E1"]), await order(["E2"])];
    for (const body of ["{", "null", basket(), basket("Z9"), basket("E1", "E1"), { ...basket("E1"), status: "paid" }]) {
      expect((await send("PUT", path, { "If-Match": "*" }, body)).status).toBe(400);
    }
    expect((await send("PUT", path, {}, " ".repeat(20_000))).status).toBe(413);
    expect((await send("GET", "/orders/1")).status).toBe(400);
    expect((await send("GET", `/orders/${randomUUID()}`)).status).toBe(404);
    for (const key of ["", "k".repeat(256)]) expect((await hold(path, { "Idempotency-Key": key })).status).toBe(400);

    const { location } = await hold(path);
    for (const wrong of [location.replace(path, other), `${path}/holds/nonsense`]) {
      expect([(await confirm({ location: wrong })).status, (await send("DELETE", wrong)).status]).toEqual([404, 404]);
    }
    expect((await seats()).E1).toBe("held");
  });
});
