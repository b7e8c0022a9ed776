import { userInfo } from "node:os";
import { runJournal } from "earnest-store/runs";
import { expect, test } from "vitest";
import { execute } from "../stores/sqlite/files.js";
import { app, startOnTerminal } from "./command.js";
import { pay, provider } from "./fixtures/shop.js";
import { DAY_MS, Shop, sqliteLocator } from "./scenes.js";

const by = process.env.SUDO_USER ?? userInfo().username;

/** Parked two days ago, so that its key is too old. */
async function stale(shop: Shop): Promise<string> {
  const past = await shop.ago(2 * DAY_MS);
  await past.checkout("old");
  const healthy = provider.call;
  provider.call = () => Promise.reject(new Error("the gateway timed out"));
  await past.engine.apply(pay, "old", { cents: 1 }, { waitMs: 0 });
  await past.clock.advance(10);
  const { parked } = await past.engine.recover();
  provider.call = healthy;
  return parked[0] ?? "";
}

test("retry counts and lists, changes nothing unasked, and leaves out an old key", async () => {
  const shop = await Shop.open();
  const [old, a, b] = [await stale(shop), await shop.parked("a"), await shop.parked("b")];
  const other = await shop.parked("c", "card expired");
  const dry = await shop.run(["retry", "--error", "timed out"]);
  expect(dry.code).toBe(6);
  expect(dry.stderr).toMatch(new RegExp(`${a}.*${b}.*Left out.*${old} +The provider may have forgotten`, "s"));
  expect(dry.stderr).toMatch(/23 hours.*This retries 2 parked transactions.*leaves out 1\./s);
  expect(await shop.statusOf(a)).toBe("parked");

  const run = await shop.run(["retry", "--error", "timed out", "--app", app, "--note", "it is back", "-y", "--json"]);
  expect(run.code).toBe(3);
  expect(JSON.parse(run.stdout)).toMatchObject({
    retried: [a, b].map((ref) => ({ ref, status: "committed" })),
    leftOut: [{ ref: old, why: "key-expired" }],
    notReached: 0,
  });
  expect(run.stderr.match(/provider: .*/g)?.sort()).toEqual([a, b].map((ref) => `provider: charge ${ref}-0`));
  expect(await shop.statusOf(other)).toBe("parked");
  const verdict = (await shop.engine.inspect(a))?.timeline.find(({ type }) => type === "resolved");
  expect(verdict?.meta).toEqual({ via: "earnest retry", by, reason: "it is back" });
  expect(await shop.run(["retry", "--action", "refund"])).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("matches none of the 2 parked transactions"),
  });
  expect((await shop.run(["resolve", old, "--as", "retry"])).stderr).toMatch(
    /Warning: .*forgotten its key, first used/,
  );
  expect((await shop.run(["resolve", other, "--as", "retry"])).stderr).not.toContain("Warning");
});

test("retry refuses an empty filter, which would match everything", async () => {
  const shop = await Shop.open();
  const ref = await shop.parked("a");
  const runs = await Promise.all(["--error", "--action"].map((flag) => shop.run(["retry", flag, "", "--yes"])));
  expect(runs).toMatchObject(runs.map(() => ({ code: 2, stderr: expect.stringContaining("It is empty") })));
  expect(await shop.statusOf(ref)).toBe("parked");
});

test("retry on a terminal shows progress, and skips what changed while it asked", async () => {
  const shop = await Shop.open();
  const [a, b] = [await shop.parked("a"), await shop.parked("b")];
  const { child, sees, finished } = startOnTerminal(shop.args("retry"));
  await sees(/Go ahead\?/);
  await shop.engine.resolve(b, { as: "failed" });
  child.stdin.write("y\n");
  const { stdout, code } = await finished;
  expect(stdout).toMatch(/Retrying: 0 of 2.*Retried 1 transaction: 1 left to the application's recovery/s);
  expect(stdout).toMatch(new RegExp(`Skipped: changed by someone else.*${b}`, "s"));
  expect(stdout).not.toContain("settle it with");
  expect(code).toBe(3);
  expect((await shop.engine.recover()).committed).toEqual([a]);
});

test("a single retry changes nothing if the key runs out while the question stands", async () => {
  const locator = sqliteLocator();
  const shop = await Shop.open(locator);
  const ref = await shop.parked("a");
  const { child, sees, finished } = startOnTerminal(shop.args("resolve", ref, "--as", "retry"));
  await sees(/Go ahead\?/);
  // The command has the real clock, so the attempts are moved back by decades.
  execute(
    locator.path,
    `UPDATE earnest_transactions SET journal = replace(journal, '"attempt","at":1', '"attempt","at":')`,
  );
  child.stdin.write("y\n");
  const { stdout, code } = await finished;
  expect(stdout).toMatch(/Nothing was changed.*forgotten/s);
  expect([code, await shop.statusOf(ref)]).toEqual([5, "parked"]);
});

test("an overdue payment is listed as such, and can be parked; a hold cannot", async () => {
  const shop = await Shop.open();
  const [ref, held] = [await shop.abandoned("a"), await shop.prepared("b")];
  expect((await shop.run(["transactions", "--status", "overdue"])).stdout).toMatch(`${ref}  committing, overdue`);
  expect(await shop.json("transactions", "--status", "running, retrying waiting,")).toEqual({ items: [] });
  expect((await shop.run(["park", ref])).code).toBe(6);
  expect(await shop.json("park", ref, "--yes")).toEqual({ ok: true, ref, status: "parked" });
  expect((await shop.engine.inspect(ref))?.timeline.at(-1)?.meta).toEqual({ via: "earnest park", by });
  expect(await shop.run(["park", held, "--yes"])).toMatchObject({ code: 5, stderr: expect.stringContaining("abort") });

  await shop.run(["abort", held, "--reason", "duplicate", "--yes"]);
  const aborted = (await shop.engine.inspect(held))?.timeline.at(-1);
  expect(aborted).toMatchObject({ reason: "duplicate", meta: { via: "earnest abort", by } });
});

test("parking one that has parked by itself says that this does not keep it from being retried", async () => {
  const shop = await Shop.open();
  const [parked, overdue] = [await shop.parked("a"), await shop.abandoned("b")];
  const [late, inTime] = await Promise.all([parked, overdue].map((ref) => shop.run(["park", ref, "--yes"])));
  expect(late?.stdout).toMatch(/was already parked.*earnest retry may retry it/s);
  expect(inTime?.stdout).toBe(`Transaction ${overdue} is parked.\n`);
  expect(await shop.json("park", parked, "--yes")).toMatchObject({ status: "parked", byItself: true });
});

test("the run journal's writes are hidden from people, but not from programs, unless a flag says otherwise", async () => {
  const shop = await Shop.open();
  await shop.checkout("a");
  await runJournal(shop.engine).start({ label: "import" });
  const hasRuns = async (flags: string[]) =>
    (await shop.run(["transactions", ...flags])).stdout.includes("earnest.run");
  const flags = [[], ["--runs"], ["--entity", "earnest.run"], ["--json"], ["--json", "--no-runs"]];
  expect(await Promise.all(flags.map(hasRuns))).toEqual([false, true, true, true, false]);
});
