import { postgresStore } from "earnest-store/postgres";
import { describe, expect, test } from "vitest";
import { openEngine } from "../../support/engines.js";
import { runSql } from "../../support/postgres.js";
import { add, Tally } from "./fixtures/tally.js";
import { startLoad } from "./load.js";
import { clientOn, connectTo, NOTHING, PATIENTLY, poolOn, proxyTo, revise, serverForFile } from "./support.js";

// With these defaults, a crash loses the last ten seconds of any commit that does not insist on being durable.
const server = serverForFile({ synchronous_commit: "off", wal_writer_delay: "10s" });

async function terminateAll(): Promise<number> {
  const terminated = await runSql(
    "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE backend_type = 'client backend' AND pid <> pg_backend_pid()",
    server().url,
  );
  return terminated.length;
}

describe("under load, no process dies, nothing acknowledged is lost and nothing is applied twice", () => {
  test("when the server is stopped in immediate mode and restarted", async () => {
    const load = await startLoad(server().url, "crashes");
    for (let i = 0; i < 3; i++) {
      await load.progress();
      await server().restart("immediate");
      expect(server().log).toContain("not properly shut down");
    }
    await load.progress();
    await load.audit();
  }, 180_000);

  test("when connections are terminated", async () => {
    const load = await startLoad(server().url, "terminations");
    for (let i = 0; i < 8; i++) {
      await load.progress();
      expect(await terminateAll()).toBeGreaterThan(1);
    }
    await load.progress();
    await load.audit();
  }, 180_000);

  test("when the answers to commits are dropped", async () => {
    const proxy = await proxyTo(server());
    const load = await startLoad(proxy.url, "dropped_answers");
    // Twelve in a row outlast an engine's resending, so that callers are left in doubt.
    for (const count of [1, 1, 2, 3, 12]) {
      await load.progress();
      proxy.answersToDrop = count;
      await expect.poll(() => proxy.answersToDrop, PATIENTLY).toBe(0);
    }
    await load.progress();
    await load.audit();
  }, 180_000);
});

test("a call without a key succeeds once although the answer to its commit is dropped", async () => {
  const proxy = await proxyTo(server());
  const engine = await openEngine({ store: postgresStore({ url: proxy.url, schema: "one_drop" }), actions: [add] });
  await engine.create(Tally, "t", { count: 0, request: "" });
  proxy.answersToDrop = 1;
  expect(await engine.apply(add, "t", "a")).toMatchObject({ ok: true, revision: 1 });
  expect(proxy.answersToDrop).toBe(0);
  expect((await engine.history(Tally, "t")).items).toHaveLength(2);
});

test("a batch of reads, and a batch of writes with chains and refusals, each take one round trip", async () => {
  const proxy = await proxyTo(server());
  const connection = await connectTo(postgresStore({ url: proxy.url, schema: "trips", poolSize: 1 }));
  const first = revise("a");
  const before = proxy.answers;
  expect(await connection.write([first, revise("a", first), revise("a")])).toEqual([true, true, false]);
  await connection.read({ entities: first.heads, refs: [first.ref], keys: ["k"] });
  expect(proxy.answers - before).toBe(2);
});

describe.each(["its own pool", "the caller's pool"])("on %s", (whose) => {
  const storeOn = (url: string, schema: string, timeoutMs?: number) =>
    postgresStore({ ...(whose === "its own pool" ? { url } : { pool: poolOn(url) }), schema, timeoutMs });

  test("a server that goes silent fails calls in time, and is used again when it answers", async () => {
    const proxy = await proxyTo(server());
    await connectTo(postgresStore({ url: server().url, schema: "silence" }));
    const store = storeOn(proxy.url, "silence", 1_500);
    const connection = await connectTo(store);
    const write = revise(whose);

    proxy.silent = true;
    // The first takes the open connection, and the others wait for new ones.
    for (const outcome of await Promise.allSettled([
      connection.write([write]),
      connection.read(NOTHING),
      store.open(),
    ])) {
      expect(outcome).toMatchObject({
        reason: { code: "store-unavailable", message: expect.stringMatching(/no answer|timeout/) },
      });
    }
    proxy.silent = false;
    proxy.cutAll();
    await expect.poll(() => connection.write([write]), PATIENTLY).toEqual([true]);
  });

  test("the loss of an idle and of a busy connection raises no unheard error", async () => {
    const connection = await connectTo(storeOn(server().url, "losses"));
    await Promise.all([connection.read(NOTHING), connection.read(NOTHING)]);
    const blocker = await clientOn(server().url);
    await blocker.query("BEGIN; LOCK TABLE losses.store IN EXCLUSIVE MODE");
    const failed = expect(connection.write([revise(whose)])).rejects.toMatchObject({ code: "store-unavailable" });
    await expect.poll(() => runSql("SELECT FROM pg_locks WHERE NOT granted", server().url), PATIENTLY).toHaveLength(1);

    await runSql("SELECT pg_terminate_backend(pid, 30000) FROM pg_locks WHERE NOT granted", server().url);
    await terminateAll();
    await failed;
    await expect.poll(() => connection.write([revise(whose)]), PATIENTLY).toEqual([true]);
  });
});

test("slow scans leave connections free, and those that queue time out too", async () => {
  await connectTo(postgresStore({ url: server().url, schema: "crowded" }));
  const connection = await connectTo(postgresStore({ url: server().url, schema: "crowded", poolSize: 3 }));
  const hasty = await connectTo(postgresStore({ url: server().url, schema: "crowded", poolSize: 3, timeoutMs: 1_500 }));
  // A feed needs this table, and a read does not.
  const blocker = await clientOn(server().url);
  await blocker.query("BEGIN; LOCK TABLE crowded.store");
  const scans = Array.from({ length: 10 }, () => connection.feed(0, 1));

  expect(await connection.read(NOTHING)).toMatchObject({ entities: [] });
  for (const outcome of await Promise.allSettled(Array.from({ length: 100 }, () => hasty.feed(0, 1)))) {
    expect(outcome).toMatchObject({ reason: { code: "store-unavailable" } });
  }
  await blocker.query("ROLLBACK");
  expect(await Promise.all(scans)).toHaveLength(10);
  await expect.poll(() => hasty.feed(0, 1), PATIENTLY).toMatchObject({ last: 0 });
});
