import { unwrap } from "earnest-store";
import { onTestFinished } from "vitest";
import { GOOD_CARD, startFakeGateway } from "../../examples/booking/fake-gateway.js";
import type { DurableBackend } from "../support/backends.js";
import { compiled } from "../support/build.js";
import { openEngine } from "../support/engines.js";
import { storeAt } from "../support/locator.js";
import { Child } from "../support/processes.js";
import { Account, type Bill } from "./model.js";
import type { WorkerApi, WorkerSettings } from "./worker.js";

export const workerScript = compiled("test/processes/worker.ts");

export function bill(order: string, extra: Partial<Bill> = {}): Bill {
  return { order, card: GOOD_CARD, cents: 100, ...extra };
}

/** A store with the account "a", a gateway, an engine that only looks on, and workers. All end with the test. */
export async function openStage(backend: DurableBackend) {
  const locator = backend.locate();
  const gateway = await startFakeGateway();
  onTestFinished(() => gateway.close());
  const observer = await openEngine({ store: storeAt(locator) });
  unwrap(await observer.create(Account, "a", { balance: 0, chargedCents: 0 }));

  async function startWorker(settings: Partial<WorkerSettings> = {}): Promise<Child<WorkerApi>> {
    const worker = new Child<WorkerApi>(workerScript, {
      locator,
      gatewayUrl: gateway.url,
      recovery: false,
      ...settings,
    });
    onTestFinished(() => worker.kill());
    await worker.ready;
    return worker;
  }

  const startWorkers = (length: number) => Promise.all(Array.from({ length }, () => startWorker()));
  return { gateway, observer, startWorker, startWorkers };
}
