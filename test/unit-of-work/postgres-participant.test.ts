import { spawn } from "node:child_process";
import { once } from "node:events";
import { defineEntity, finishOnly, type UnitOfWork, unwrap } from "earnest-store";
import { memoryStore } from "earnest-store/memory";
import { postgresParticipant } from "earnest-store/postgres";
import { sqliteStore } from "earnest-store/sqlite";
import { manualClock } from "earnest-store/testing";
import pg from "pg";
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test, vi } from "vitest";
import { type PostgresServer, startPostgres } from "../../tools/postgres-server.js";
import { compiled } from "../support/build.js";
import { gate, openEngine } from "../support/engines.js";
import { runSql } from "../support/postgres.js";
import { scratchPath } from "../support/scratch.js";
import { add, fail, openBank } from "../support/shop.js";
import { balanceOf } from "./recorder.js";

let server: PostgresServer;
const column = async (sql: string) => (await runSql(sql, server.url)).map((row) => Object.values(row)[0]);
const lines = () => column("SELECT text FROM lines ORDER BY 1");
const prepared = () => column("SELECT gid FROM pg_prepared_xacts");

beforeAll(async () => {
  server = await startPostgres({ inMemory: true });
});
afterAll(() => server.destroy());
beforeEach(() => runSql("DROP TABLE IF EXISTS lines; CREATE TABLE lines (text text)", server.url));

function participantOn(name: string, max = 4, url = server.url) {
  const pool = new pg.Pool({ connectionString: url, max });
  onTestFinished(() => pool.end());
  return postgresParticipant({ name, pool });
}

async function setUp(max?: number, url?: string) {
  const db = participantOn("db", max, url);
  const engine = await openBank(memoryStore(), [], { resources: [db] });
  return {
    db,
    engine,
    insert: (tx: UnitOfWork, text: string) => db.query(tx, "INSERT INTO lines VALUES ($1)", [text]),
  };
}

test("a row and an entity commit together, or abort together", async () => {
  const { engine, insert } = await setUp();
  const work = (text: string) => (tx: UnitOfWork) => Promise.all([insert(tx, text), tx.apply(add, "a", 1)]);
  unwrap(await engine.transaction(work("kept")));
  await expect(engine.transaction((tx) => work("thrown")(tx).then(() => fail()))).rejects.toThrow();
  const naysayer = { ...finishOnly(() => {}, "z"), vote: () => fail("no") };
  await expect(engine.transaction((tx) => work("outvoted")(tx).then(() => tx.join(naysayer)))).rejects.toThrow("no");
  expect([await lines(), await balanceOf(engine, "a"), await prepared()]).toEqual([["kept"], 101, []]);
});

test("a failed statement that the work ignored is a no, unless it was rolled back", async () => {
  const { db, engine, insert } = await setUp();
  const work = (rollBack: boolean) => async (tx: UnitOfWork) => {
    await Promise.all([insert(tx, "line"), tx.apply(add, "a", 1)]);
    const savepoint = await tx.savepoint();
    await db.query(tx, "-- never commit this\n/* a */ INSERT INTO lines VALUES (CASE WHEN true THEN 'x' /* b */ END)");
    await db.query(tx, "SELECT 1 / 0").catch(() => rollBack && savepoint.rollback());
  };
  await expect(engine.transaction(work(false))).rejects.toMatchObject({
    code: "participant-failed",
    cause: { code: "22012" },
  });
  unwrap(await engine.transaction(work(true)));
  expect([await lines(), await balanceOf(engine, "a")]).toEqual([["line"], 101]);
});

test("a serialization failure runs the work again", async () => {
  const { db, engine, insert } = await setUp();
  const bothRead = gate();
  let reads = 0;
  const work = async (tx: UnitOfWork) => {
    await db.query(tx, "SET TRANSACTION ISOLATION LEVEL SERIALIZABLE");
    const { rows } = await db.query<{ count: string }>(tx, "SELECT count(*) FROM lines");
    if (++reads === 2) bothRead.open();
    await bothRead.opened;
    await insert(tx, `saw ${rows[0]?.count}`);
  };
  await Promise.all([1, 2].map(() => engine.transaction(work, { attempts: 20 })));
  expect(await lines()).toEqual(["saw 0", "saw 1"]);
});

test("more units than connections can fight over one row without deadlock", async () => {
  const { db, engine } = await setUp(3);
  await runSql("INSERT INTO lines VALUES ('')", server.url);
  await Promise.all(
    Array.from({ length: 12 }, () => engine.transaction((tx) => db.query(tx, "UPDATE lines SET text = text || 'x'"))),
  );
  expect(await lines()).toEqual(["x".repeat(12)]);
});

test("a dropped connection aborts the unit, and a query after the end does not run", async () => {
  const { db, engine, insert } = await setUp(2);
  const tx = engine.begin();
  await tx.apply(add, "a", 1);
  const { rows } = await db.query(tx, "SELECT pg_backend_pid() AS pid");
  await runSql(`SELECT pg_terminate_backend(${rows[0]?.pid}, 10000)`, server.url);
  await expect(tx.commit()).rejects.toThrow();
  await expect(insert(tx, "late")).rejects.toMatchObject({ code: "unit-finished" });
  unwrap(await engine.transaction((next) => insert(next, "next")));
  expect([await lines(), await balanceOf(engine, "a")]).toEqual([["next"], 100]);
});

test("recovery ends a vote that came after the abort, and touches nothing that is not its own", async () => {
  const { db, engine } = await setUp();
  const { ref } = unwrap(await engine.abort({ key: "k" }));
  const foreign = ["earnest:db:01ARZ3NDEKTSV4RRFFQ69G5FAV", `earnest:other:${ref}`, "somebody else's"];
  for (const gid of [...foreign, `earnest:db:${ref}`])
    await runSql(`BEGIN; PREPARE TRANSACTION $$${gid}$$`, server.url);
  expect(await db.prepared()).toHaveLength(2);
  await engine.recover();
  expect((await prepared()).sort()).toEqual(foreign);
  for (const gid of foreign) await runSql(`ROLLBACK PREPARED $$${gid}$$`, server.url);
});

test("a query cannot end the transaction, and one that fails in the client is a no as well", async () => {
  const { db, engine, insert } = await setUp();
  for (const [sql, values] of [
    ["COMMIT"],
    ["/* done */ end"],
    ["/* outer /* inner */ still outer */ COMMIT"],
    ["-- done\rCOMMIT"],
    ["PREPARE /**/ TRANSACTION 'mine'"],
    ["ROLLBACK"],
    ["SELECT 1; COMMIT"],
    ["SELECT $1::json", [{ cents: 5n }]],
  ]) {
    const work = (tx: UnitOfWork) =>
      Promise.allSettled([
        insert(tx, "before"),
        db.query(tx, sql as string, values as unknown[]),
        tx.apply(add, "a", 1),
      ]);
    await expect(engine.transaction(work)).rejects.toMatchObject({ code: "participant-failed" });
  }
  expect([await lines(), await balanceOf(engine, "a")]).toEqual([[], 100]);
});

test("a role that the work sets does not strand the transaction", async () => {
  const setUpRoles =
    "CREATE ROLE tenant; CREATE ROLE app LOGIN NOINHERIT PASSWORD 'secret' IN ROLE tenant; GRANT INSERT ON lines TO tenant";
  await runSql(setUpRoles, server.url);
  const { db, engine, insert } = await setUp(2, server.url.replace("//postgres@", "//app:secret@"));
  unwrap(await engine.transaction((tx) => Promise.all([db.query(tx, "SET LOCAL ROLE tenant"), insert(tx, "line")])));
  expect([await lines(), await prepared()]).toEqual([["line"], []]);
});

describe("with roles", () => {
  const ROLES = `CREATE ROLE "Shop owner"; CREATE ROLE clerk; CREATE ROLE stranger LOGIN PASSWORD 'secret';
    CREATE ROLE gateway LOGIN NOINHERIT PASSWORD 'secret' IN ROLE "Shop owner", clerk`;
  const SET_OWNER = 'SET ROLE "Shop owner"';
  beforeAll(() => runSql(ROLES, server.url));
  beforeEach(() => runSql('GRANT INSERT ON lines TO "Shop owner", clerk', server.url));

  function participantAs(user: string, onConnect: string) {
    const pool = new pg.Pool({ connectionString: server.url.replace("//postgres@", `//${user}:secret@`), max: 2 });
    pool.on("connect", (client) => void client.query(onConnect));
    onTestFinished(() => pool.end());
    return postgresParticipant({ name: "db", pool });
  }

  test.each([
    ["gateway", SET_OWNER, "SELECT 1", "Shop owner"],
    ["gateway", SET_OWNER, "SET LOCAL ROLE clerk", "clerk"],
    ["gateway", SET_OWNER, "SET ROLE clerk", "clerk"],
    ["postgres", SET_OWNER, "SET SESSION AUTHORIZATION clerk", "clerk"],
    ["postgres", SET_OWNER, "SET LOCAL SESSION AUTHORIZATION clerk", "clerk"],
    ["postgres", 'SET SESSION AUTHORIZATION "Shop owner"', "SET SESSION AUTHORIZATION clerk", "clerk"],
  ])("as %s after %s, a unit that runs %s ends, and leaves no role behind", async (user, onConnect, sql, role) => {
    const db = participantAs(user, onConnect);
    const errors: Error[] = [];
    const engine = await openBank(memoryStore(), [], { resources: [db], onError: (error) => errors.push(error) });
    const sign = (tx: UnitOfWork) => db.query(tx, "INSERT INTO lines VALUES (current_user)");
    const work = (tx: UnitOfWork) => Promise.all([db.query(tx, sql), sign(tx)]);
    const naysayer = { ...finishOnly(() => {}, "z"), vote: () => fail("no") };

    unwrap(await engine.transaction(work));
    await expect(engine.transaction((tx) => work(tx).then(() => tx.join(naysayer)))).rejects.toThrow("no");
    unwrap(await engine.transaction(sign));
    expect([await lines(), await prepared(), errors]).toEqual([[role, "Shop owner"], [], []]);
  });

  test.each(["gateway", "clerk"])("recovery ends what another process prepared as %s", async (role) => {
    const db = participantAs("gateway", SET_OWNER);
    const engine = await openBank(memoryStore(), [], { resources: [db] });
    const refs = {
      committed: unwrap(await engine.apply(add, "a", 1)).ref,
      aborted: unwrap(await engine.abort({ key: "k" })).ref,
    };
    for (const [text, ref] of Object.entries(refs)) {
      const vote = `SET ROLE ${role}; PREPARE TRANSACTION 'earnest:db:${ref}'`;
      await runSql(`BEGIN; INSERT INTO lines VALUES ('${text}'); ${vote}`, server.url);
    }
    expect(await db.prepared()).toHaveLength(2);
    await engine.recover();
    unwrap(await engine.transaction((tx) => db.query(tx, "INSERT INTO lines VALUES (current_user)")));
    expect([await lines(), await prepared()]).toEqual([["committed", "Shop owner"], []]);
  });

  test("a user who may not end a prepared transaction is told which role can", async () => {
    await runSql("BEGIN; SET ROLE clerk; PREPARE TRANSACTION 'earnest:db:R'", server.url);
    const db = participantAs("stranger", "SELECT 1");
    await expect(db.finish({ ref: "R" })).rejects.toThrow("Grant clerk to the pool's user");
    await expect(db.abort({ ref: "R" })).rejects.toThrow("Grant clerk to the pool's user");
    await runSql("ROLLBACK PREPARED 'earnest:db:R'", server.url);
  });
});

test("waits for a lock or a connection end, and the work runs again", async () => {
  const pool = new pg.Pool({ connectionString: server.url, max: 3 });
  onTestFinished(() => pool.end());
  const db = postgresParticipant({ name: "db", pool, lockTimeoutMs: 20 });
  const engine = await openBank(memoryStore(), [], { resources: [db] });
  const [holder, idler] = [engine.begin(), engine.begin()];
  await db.query(holder, "LOCK lines");
  const work = vi.fn((tx: UnitOfWork) => db.query(tx, "SELECT * FROM lines"));
  await expect(engine.transaction(work)).rejects.toMatchObject({ code: "55P03" });
  await db.query(idler, "SELECT 1");
  await expect(engine.transaction(work)).rejects.toThrow("No connection came free");
  expect(work).toHaveBeenCalledTimes(6);
});

test("a prepared transaction that someone else rolled back is reported", async () => {
  const db = participantOn("db");
  const errors: Error[] = [];
  const engine = await openBank(memoryStore(), [], { resources: [db], onError: (error) => errors.push(error) });
  const vandal = {
    ...finishOnly(() => {}),
    vote: ({ ref }: { ref: string }) => runSql(`ROLLBACK PREPARED 'earnest:db:${ref}'`, server.url),
  };
  await engine.transaction((tx) => Promise.all([db.query(tx, "SELECT 1"), tx.join(vandal)]));
  expect(errors).toMatchObject([{ message: expect.stringContaining("rows are lost") }]);
});

test("a prepared transaction that someone else committed is reported by the abort", async () => {
  const db = participantOn("db");
  const errors: Error[] = [];
  const engine = await openBank(memoryStore(), [], { resources: [db], onError: (error) => errors.push(error) });
  const meddler = {
    ...finishOnly(() => {}, "z"),
    vote: ({ ref }: { ref: string }) =>
      runSql(`COMMIT PREPARED 'earnest:db:${ref}'`, server.url).then(() => fail("no")),
  };
  const work = (tx: UnitOfWork) => Promise.all([db.query(tx, "SELECT 1"), tx.join(meddler)]);
  await expect(engine.transaction(work)).rejects.toThrow("no");
  expect(errors).toMatchObject([{ message: expect.stringContaining("rows stay") }]);
});

test("it refuses to take part unless recovery knows it", async () => {
  const engine = await openBank(memoryStore());
  await expect(engine.transaction((tx) => participantOn("db").query(tx, "SELECT 1"))).rejects.toThrow(
    "createEngine({ resources })",
  );
});

test("a server without prepared transactions gets a message that says so", async () => {
  const plain = await startPostgres({ inMemory: true, settings: { max_prepared_transactions: 0 } });
  onTestFinished(() => plain.destroy());
  const { db, engine } = await setUp(2, plain.url);
  await expect(engine.transaction((tx) => db.query(tx, "SELECT 1"))).rejects.toThrow("max_prepared_transactions = 0");
});

const around = (phase: string) =>
  ["first", "second"].flatMap((name) => [`before ${name} ${phase}`, `after ${name} ${phase}`]);

test.each([
  ...[...around("vote"), "at the decision"].map((point) => [point, "neither"]),
  ...around("finish").map((point) => [point, "both"]),
])("killed %s, %s of the entity and the rows changed", async (point, changed) => {
  const path = scratchPath("store.db");
  const worker = compiled("test/unit-of-work/postgres-worker.ts");
  const child = spawn(process.execPath, [worker, path, server.url, point], { stdio: "inherit" });
  expect(await once(child, "exit")).toEqual([null, "SIGKILL"]);

  const resources = ["first", "second"].map((name) => participantOn(name));
  const engine = await openEngine({ store: sqliteStore(path), resources, clock: manualClock(Date.now() + 30_000) });
  await engine.recover();
  const exists = (await engine.get(defineEntity("order"), point)) !== undefined;
  expect([exists, await lines()]).toEqual(changed === "both" ? [true, [point, point]] : [false, []]);
  expect(await prepared()).toEqual([]);
});
