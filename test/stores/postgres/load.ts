import { fork } from "node:child_process";
import { once } from "node:events";
import { postgresStore } from "earnest-store/postgres";
import { expect, onTestFinished } from "vitest";
import { compiled } from "../../support/build.js";
import { openEngine } from "../../support/engines.js";
import { add, IDS, type Receipt, Tally } from "./fixtures/tally.js";
import { PATIENTLY } from "./support.js";

export interface Load {
  /** Resolves once every process has had more requests acknowledged. */
  progress(): Promise<void>;
  /** Stops the load, and checks that no process died, nothing acknowledged is lost and nothing was applied twice. */
  audit(): Promise<void>;
}

/** Two processes that compete for the same entities. */
export async function startLoad(url: string, schema: string): Promise<Load> {
  const engine = await openEngine({ store: postgresStore({ url, schema }), actions: [add] });
  await Promise.all(IDS.map((id) => engine.create(Tally, id, { count: 0, request: "" })));
  const workers = [startWorker(url, schema), startWorker(url, schema)];

  return {
    async progress() {
      for (const { child, receipts } of workers) {
        const goal = receipts.length + 30;
        await expect.poll(() => receipts.length >= goal || child.exitCode !== null, PATIENTLY).toBe(true);
        expect(child.exitCode).toBeNull();
      }
    },
    async audit() {
      for (const { child } of workers) child.send("stop");
      for (const { closed } of workers) expect(await closed).toEqual([0, null]);
      const stored: Receipt[] = [];
      for (const id of IDS) {
        for (let after: string | undefined, more = true; more; more = after !== undefined) {
          const page = await engine.history(Tally, id, { after });
          for (const { revision, ref, state } of page.items) {
            expect(state?.count).toBe(revision);
            if (state?.request) stored.push({ request: state.request, id, revision, ref });
          }
          after = page.next;
        }
        expect((await engine.get(Tally, id))?.pending).toBeUndefined();
      }
      const byRequest = (a: Receipt, b: Receipt): number => (a.request < b.request ? -1 : 1);
      expect(stored.sort(byRequest)).toEqual(workers.flatMap(({ receipts }) => receipts).sort(byRequest));
    },
  };
}

function startWorker(url: string, schema: string) {
  const child = fork(compiled("test/stores/postgres/fixtures/load-process.ts"), [url, schema], { execArgv: [] });
  const receipts: Receipt[] = [];
  child.on("message", (receipt) => receipts.push(receipt as Receipt));
  onTestFinished(() => void child.kill("SIGKILL"));
  return { child, receipts, closed: once(child, "close") };
}
