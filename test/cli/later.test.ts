import { join } from "node:path";
import { later, unwrap } from "earnest-store";
import { describe, expect, it } from "vitest";
import { durableBackends } from "../support/backends.js";
import { type Locator, storeAt } from "../support/locator.js";
import { appFolder } from "./command.js";
import { Cart, remind } from "./fixtures/later.js";
import { Carts, HOUR_MS } from "./later-scenes.js";
import { Shop } from "./scenes.js";

const app = join(appFolder, "later.js");

async function open(agoMs = 0, locator?: Locator): Promise<{ shop: Shop; carts: Carts }> {
  const shop = await Shop.open(locator);
  return { shop, carts: await Carts.open(storeAt(shop.locator), agoMs) };
}

describe.each(durableBackends)("on $name", (backend) => {
  it("status counts and lists what waits and what is scheduled, and neither needs attention", async () => {
    const { shop, carts } = await open(0, backend.locate());
    const [ref, origin] = [await carts.waiting("a"), await carts.reminder("b")];
    const { code, stdout } = await shop.run(["status"]);
    expect(code).toBe(0);
    expect(stdout).toMatch(/1 committing, of which 1 waiting.*Follow-ups +1 scheduled/s);
    expect(await shop.json("waiting")).toMatchObject({
      items: [{ ref, status: "committing", waiting: { info: { since: { $earnest: "date" } } } }],
    });
    expect((await shop.run(["follow-ups"])).stdout).toMatch(new RegExp(`remind:b .* ${origin} +remind on cart b`));
  });

  it("status reports a late check, a late follow-up and a failing one, but not one behind a waiting payment", async () => {
    const { shop, carts } = await open(2 * HOUR_MS, backend.locate());
    await carts.failing("a");
    const late = await carts.waiting("b", { withinMs: 24 * HOUR_MS, checkEveryMs: HOUR_MS });
    await carts.reminder("c", HOUR_MS);
    await carts.reminder("d", HOUR_MS);
    await carts.waiting("d");
    expect(await shop.json("status")).toMatchObject({
      ok: false,
      counts: { committing: 2 },
      waiting: 2,
      overdue: 1,
      attention: [{ ref: late, status: "committing" }],
      followUps: {
        scheduled: 3,
        failing: 1,
        overdue: 1,
        attention: [
          { key: "broken:a", why: "failing" },
          { key: "remind:c", why: "overdue" },
        ],
      },
    });
  });
});

it("a failing follow-up alone needs attention, with its password hidden, until it is cancelled", async () => {
  const { shop, carts } = await open(HOUR_MS);
  await carts.failing("a");
  await carts.reminder("b");
  const { code, stdout } = await shop.run(["status"]);
  expect(code).toBe(3);
  expect(stdout).toMatch(
    /^Needs attention: 0 parked, 0 overdue, 1 failing follow-up\.\n.*broken on cart a.*mail:\*\*\*@/s,
  );
  expect(await shop.json("follow-ups", "--failing")).toMatchObject({
    items: [{ key: "broken:a", error: expect.stringContaining("mail:***@") }],
  });
  await shop.run(["cancel", "broken:a", "--yes"]);
  expect((await shop.run(["status"])).code).toBe(0);
});

it("show finds a waiting payment by its effect's key, with its deadline, info and events", async () => {
  const { shop, carts } = await open();
  const ref = await carts.waiting("a");
  await carts.engine.notify(ref, { type: "challenge.shown" });
  const { stdout } = await shop.run(["show", `${ref}-0`]);
  expect(stdout).toMatch(/Waiting +until .*'\/3ds'.*Next check.*Events.*challenge\.shown.*earnest check/s);
  expect(await shop.json("show", "--key", `${ref}-0`)).toMatchObject({ ref });
  expect((await shop.run(["transactions", "--status", "committing"])).stdout).toContain("cart a: waiting until");
});

it("whoever resolves a parked step is shown its info and its events", async () => {
  const { shop, carts } = await open(2 * HOUR_MS);
  const ref = await carts.parked("a", { type: "payment.succeeded" });
  const { code, stderr } = await shop.run(["resolve", ref, "--as", "failed"]);
  expect(code).toBe(6);
  expect(stderr).toMatch(/Waiting info .*'\/3ds'.*Events.*payment\.succeeded/s);
});

it("check asks first, runs resume with --app, and says what it found", async () => {
  const { shop, carts } = await open();
  const [paid, declined] = [await carts.waiting("a"), await carts.waiting("b")];
  const check = (ref: string, BANK: string, ...flags: string[]) =>
    shop.run(["check", ref, "--app", app, ...flags], { env: { BANK } });
  expect((await check(paid, "approved")).code).toBe(6);
  expect(await check(paid, "", "-y")).toMatchObject({ code: 0, stdout: `Transaction ${paid} is still waiting.\n` });
  expect(await check(paid, "approved", "-y")).toMatchObject({ code: 0, stdout: `Transaction ${paid} is committed.\n` });
  expect((await check(declined, "declined", "-y")).stdout).toContain("is aborted");
  expect((await check(paid, "approved", "-y")).code).toBe(5);
});

it("check without --app leaves the step due, and never commits a hold", async () => {
  const { shop, carts } = await open();
  const [ref, held] = [await carts.waiting("a"), await shop.prepared("c1")];
  expect((await shop.run(["check", ref, "-y"])).stdout).toContain("is due for a check");
  const recovered = await shop.run(["recover", "--app", app], { env: { BANK: "approved" } });
  expect(recovered.stdout).toMatch(new RegExp(`${ref} +committed`));
  expect((await shop.run(["check", held, "-y"])).code).toBe(5);
  expect(await shop.statusOf(held)).toBe("prepared");
});

it("a follow-up is shown by its key before and after it starts, and outlives a prune of its origin", async () => {
  const { shop, carts } = await open(2 * HOUR_MS);
  const origin = await carts.reminder("a", HOUR_MS);
  const steps = [{ action: "remind", args: { cents: { $earnest: "bigint", value: "5" } } }];
  expect(await shop.json("show", origin)).toMatchObject({ followUps: [{ key: "remind:a", steps }] });
  expect((await shop.run(["show", origin])).stdout).toMatch(/Follow-ups\n +remind:a +remind on cart a/);
  await shop.run(["prune", "--before", "now", "-y"]);
  expect(await shop.json("show", "--key", "remind:a")).toMatchObject({ followUp: { origin, steps } });
  expect(await shop.run(["recover"])).toMatchObject({ code: 3, stderr: expect.stringContaining("Add --app") });
  expect((await shop.run(["recover", "--app", app])).code).toBe(0);
  expect((await shop.run(["show", "--key", "remind:a"])).stdout).toMatch(new RegExp(`Follow-up of +${origin}`));
  expect((await shop.run(["cancel", "remind:a", "-y"])).code).toBe(5);
});

it("cancel and abort --key ask first, and record why", async () => {
  const { shop, carts } = await open();
  const origin = await carts.reminder("a");
  for (const command of [["cancel"], ["abort", "--key"]]) {
    const { code, stderr } = await shop.run([...command, "remind:a"]);
    expect([code, stderr]).toEqual([6, expect.stringMatching(/remind on cart a.*This cancels the follow-up/s)]);
  }
  const { ref } = await shop.json<{ ref: string }>("cancel", "remind:a", "--reason", "she rang", "-y");
  const details = await carts.engine.inspect(ref);
  expect(details).toMatchObject({ status: "aborted", origin });
  expect(details?.timeline.at(-1)?.reason).toBe("she rang");
  expect((await carts.engine.followUps()).items).toEqual([]);
});

it("cancel neither uses up a mistyped key nor aborts a hold that has the key", async () => {
  const { shop, carts } = await open();
  const held = await shop.prepared("c1", "order-1");
  expect((await shop.run(["cancel", "order-1", "-y"])).code).toBe(5);
  expect(await shop.statusOf(held)).toBe("prepared");
  expect((await shop.run(["cancel", "typo", "-y"])).code).toBe(4);
  const step = later(remind.on("a", { cents: 1n }), { inMs: HOUR_MS, key: "typo" });
  unwrap(await carts.engine.applyAll([Cart.create("a", { status: "open" }), step]));
  expect((await carts.engine.followUps()).items).toMatchObject([{ key: "typo" }]);
});

it("transactions and show tell a cancelled follow-up from a refused one, with its steps and the reason", async () => {
  const { shop, carts } = await open();
  await carts.reminder("a");
  unwrap(await carts.engine.abort({ key: "remind:a" }, "she rang"));
  unwrap(await carts.engine.applyAll([later(remind.on("gone", { cents: 1n }), { key: "refused" })]));
  await carts.engine.recover();
  const [listed, cancelled, refused] = await Promise.all([
    shop.run(["transactions"]),
    shop.run(["show", "--key", "remind:a"]),
    shop.run(["show", "--key", "refused"]),
  ]);
  expect(listed.stdout).toContain("follow-up cancelled: remind on cart a");
  expect(listed.stdout).toContain("follow-up refused (not-found): remind on cart gone");
  expect(cancelled.stdout).toMatch(/Never started +cancelled: she rang\nIts steps +remind on cart a/);
  expect(refused.stdout).toMatch(/Never started +refused \(not-found\): cart "gone" does not exist/);
});
