import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { defineEntity, unwrap } from "earnest-store";
import { runJournal } from "earnest-store/runs";
import { sqliteStore } from "earnest-store/sqlite";
import type { Browser, BrowserContextOptions, Page } from "playwright-core";
import { afterAll, beforeAll, expect, onTestFinished, test } from "vitest";
import type { ListenOptions } from "../../src/server/listen.js";
import { Carts } from "../cli/later-scenes.js";
import { edit, Order, openShop, serve } from "../server/support.js";
import { scratchPath } from "../support/scratch.js";
import { launchChromium } from "./chromium.js";

const MARKUP = `</textarea></title>"'><img src=x onerror=alert(1)><script>alert(1)</script><h6>&amp;`;

let browser: Browser;
beforeAll(async () => {
  browser = await launchChromium();
});
afterAll(() => browser?.close());

/** The application and the dashboard have an engine each, as they do under `earnest serve`. */
async function openSite(options: Partial<ListenOptions> = {}, context: BrowserContextOptions = {}) {
  const store = sqliteStore(scratchPath("shop.db"));
  const shop = await openShop(store);
  const { url } = await serve(store, { allowWrites: true, ...options });
  const page = await browser.newPage(context);
  page.setDefaultTimeout(60_000);
  onTestFinished(() => page.close());
  return { shop, carts: await Carts.open(store), url, page };
}

function click(page: Page, role: "link" | "button", name: string | RegExp): Promise<void> {
  return page.getByRole(role, { name }).first().click();
}

function heading(page: Page, name: string | RegExp): Promise<void> {
  return page.getByRole("heading", { name }).waitFor();
}

test("a parked payment is found, read, resolved as done and seen to settle", async () => {
  const { shop, url, page } = await openSite({ basePath: "/ops" });
  await shop.create("o1", { status: "open", placedAt: new Date(0) });
  const ref = await shop.park(shop.pay.on("o1"));

  await page.goto(url);
  await heading(page, "1 transaction needs attention");
  await click(page, "link", "pay on order o1");
  await heading(page, "Parked: pay needs a verdict");
  expect(await page.locator(".notice").innerText()).toMatch(new RegExp(`gateway timed out.*${ref}-0`, "s"));

  await click(page, "link", "It happened");
  const state = page.getByLabel("New state");
  await state.fill((await state.inputValue()).replace("open", "payd"));
  await page.getByLabel("Result").fill('"charge-77"');
  await click(page, "button", "Review the change");
  await click(page, "button", "Edit");
  await state.fill((await state.inputValue()).replace("payd", "paid"));
  await click(page, "button", "Review the change");
  expect(await page.locator("ins").innerText()).toBe("'paid'");
  expect((await shop.engine.inspect(ref))?.status).toBe("parked");
  await page.getByLabel("Your name").fill("on call");
  await click(page, "button", "Record that it happened");

  await heading(page, /pay on order o1 committed/);
  expect(await page.locator(".timeline").innerText()).toMatch(/Resolved as done.*on call.*charge-77.*Committed/s);
  expect(await shop.engine.get(Order, "o1")).toMatchObject({
    state: { status: "paid", placedAt: new Date(0) },
    pending: undefined,
  });
  await click(page, "link", "Overview");
  await heading(page, "No transaction needs attention");
});

test("after a retry the page follows the transaction until the application has settled it", async () => {
  const { shop, url, page } = await openSite(
    { token: "secret" },
    { httpCredentials: { username: "night", password: "secret" } },
  );
  await shop.create("o1");
  const ref = await shop.park(shop.pay.on("o1"));
  await page.goto(url);
  await page.getByRole("searchbox").fill(ref);
  await page.keyboard.press("Enter");
  await click(page, "link", "Try again");
  expect(await page.getByLabel("Your name").inputValue()).toBe("night");
  await click(page, "button", "Try again");
  await heading(page, /o1 committing/);

  shop.provider.isUp = true;
  expect((await shop.engine.recover()).committed).toEqual([ref]);
  await heading(page, /o1 committed/);
});

test("a hold is aborted only once that is confirmed", async () => {
  const { shop, url, page } = await openSite();
  await shop.create("o1");
  const { ref } = unwrap(await shop.engine.prepare(shop.pay, "o1"));
  await page.goto(`${url}/transactions`);
  await page.getByLabel("Status").selectOption("prepared");
  await click(page, "button", "Filter");
  await page.waitForURL(/status=prepared/);
  await click(page, "link", "pay on order o1");
  await click(page, "link", "Abort…");
  await click(page, "link", "Cancel");
  await heading(page, /o1 prepared/);
  await click(page, "link", "Abort…");
  await click(page, "button", "Abort the transaction");
  await heading(page, /o1 aborted/);
  expect(await shop.engine.commit(ref)).toMatchObject({ error: { kind: "aborted" } });
});

test("a waiting payment is found, read and checked", async () => {
  const { carts, url, page } = await openSite({ basePath: "/ops" });
  await carts.engine.notify(await carts.waiting("a"), { type: "challenge.shown" });
  await page.goto(url);
  await click(page, "link", "Waiting");
  await click(page, "link", "authorize on cart a");
  await heading(page, "Waiting: authorize will finish later");
  expect(await page.locator("main").innerText()).toMatch(/\/3ds.*challenge\.shown/s);
  await click(page, "link", "Check now…");
  await click(page, "button", "Check now");
  await page.getByText("A check is due").waitFor();
});

test("a follow-up leads to its origin and back, and is cancelled only once that is confirmed", async () => {
  const { carts, url, page } = await openSite({ basePath: "/ops" });
  const origin = await carts.reminder("a");
  await page.goto(url);
  await click(page, "link", "Follow-ups");
  await click(page, "link", "remind on cart a");
  await click(page, "link", origin);
  await click(page, "link", "remind on cart a");
  await click(page, "link", "Cancel it…");
  await click(page, "link", "Keep it");
  await heading(page, /cart a scheduled/);
  await click(page, "link", "Cancel it…");
  await click(page, "button", "Cancel the follow-up");
  await heading(page, /remind:a cancelled aborted/);
  expect((await carts.engine.followUps()).items).toEqual([]);
});

test("a form on another origin cannot abort a hold", async () => {
  const { shop, url, page } = await openSite();
  await shop.create("o1");
  const { ref } = unwrap(await shop.engine.prepare(shop.pay, "o1"));
  const form = `<form method="post" action="${url}/transactions/${ref}/abort"><button name="confirm" value="yes">Go</button></form>`;
  const other = createServer((_request, response) => response.setHeader("content-type", "text/html").end(form));
  await once(other.listen(0, "127.0.0.1"), "listening");
  onTestFinished(() => void other.close().closeAllConnections());
  await page.goto(`http://127.0.0.1:${(other.address() as AddressInfo).port}`);
  await click(page, "button", "Go");
  await heading(page, "Not allowed");
  expect((await shop.engine.inspect(ref))?.status).toBe("prepared");
});

/** Puts the text wherever a user's text can go, and returns the pages that show it. */
async function pagesShowing(text: string, { shop, carts }: Awaited<ReturnType<typeof openSite>>): Promise<string[]> {
  const { engine } = shop;
  shop.provider.error = text;
  await shop.create(text, { [text]: text });
  await engine.apply(edit, text, { note: text }, { meta: text });
  const parked = await shop.park(shop.pay.on(text));
  const held = unwrap(await engine.prepareAll([defineEntity(text).create(text, text)], { key: text, meta: text })).ref;
  const runs = runJournal(engine);
  const { id } = unwrap(await runs.start({ label: text, server: text, user: text, processId: text })).run;
  await runs.log(id, { level: "error", label: text, messages: text });
  const query = encodeURIComponent(text);
  const origin = await carts.reminder(text);
  const waiting = await carts.waiting(text);
  await carts.engine.notify(waiting, text);
  return [
    ...["/waiting", `/transactions/${waiting}`, `/transactions/${waiting}/check`, `/transactions/${origin}`],
    ...["/retry", `/retry?error=${query}`, `/transactions/${waiting}/park`],
    ...["/follow-ups", `/follow-up?key=remind:${query}`, `/follow-up/cancel?key=remind:${query}`],
    ...["/", "/transactions", `/transactions?action=${query}`, `/search?q=${query}`, `/runs/${query}`],
    ...["", "/resolve?as=done", "/resolve?as=failed"].map((rest) => `/transactions/${parked}${rest}`),
    ...["", "/abort"].map((rest) => `/transactions/${held}${rest}`),
    ...[
      "/entities?name=order",
      `/entity?name=order&id=${query}`,
      `/entity?name=${query}&id=${query}`,
      "/runs",
      `/runs/${id}`,
    ],
  ];
}

test("markup in ids, states, errors and messages shows as text, and nothing is loaded from elsewhere", async () => {
  const site = await openSite();
  const { page, url } = site;
  const complaints: string[] = [];
  page.on("console", (message) => /Content Security Policy/i.test(message.text()) && complaints.push(message.text()));
  page.on("request", (request) => request.url().startsWith(url) || complaints.push(request.url()));
  for (const path of await pagesShowing(MARKUP, site)) {
    await page.goto(url + path);
    expect(await page.locator("script, h6, [onerror], main img").count(), path).toBe(0);
    expect(await page.locator("main").textContent(), path).toContain("><img src=x onerror=alert(1)>");
  }
  expect(complaints).toEqual([]);
});

test("on a phone no page scrolls sideways, even with long ids", async () => {
  const site = await openSite({}, { viewport: { width: 360, height: 740 }, colorScheme: "dark" });
  for (const path of await pagesShowing("W".repeat(300), site)) {
    await site.page.goto(site.url + path);
    expect(await site.page.evaluate("document.documentElement.scrollWidth"), path).toBe(360);
  }
});
