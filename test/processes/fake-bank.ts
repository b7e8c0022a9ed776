/** A provider, on loopback, whose payments finish later. It also takes receipts. */

import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { json } from "node:stream/consumers";
import { setTimeout as sleep } from "node:timers/promises";

export interface Payment {
  readonly order: string;
  status: "open" | "paid" | "cancelled";
}

export class FakeBank {
  /** By idempotency key. */
  readonly payments = new Map<string, Payment>();
  /** The order of each receipt, by idempotency key. */
  readonly receipts = new Map<string, string>();
  /** Told of a new payment, before whoever opened it has heard. */
  onOpen: (key: string, payment: Payment) => void = () => {};
  readonly #server = createServer(async (request, response) => {
    // Its sender may be killed in mid-request.
    const body = (await json(request).catch(() => undefined)) as { key: string; order: string } | undefined;
    const status = body && this.#answer(request.url, body.key, body.order);
    await sleep(Math.random() * 10);
    response.end(JSON.stringify(status ?? null));
  });

  get url(): string {
    return `http://127.0.0.1:${(this.#server.address() as AddressInfo).port}`;
  }

  async listen(): Promise<void> {
    await once(this.#server.listen(0, "127.0.0.1"), "listening");
  }

  async close(): Promise<void> {
    this.#server.close().closeAllConnections();
    await once(this.#server, "close");
  }

  #answer(path: string | undefined, key: string, order: string): Payment["status"] | undefined {
    if (path === "/receipt") this.receipts.set(key, order);
    if (path === "/open" && !this.payments.has(key)) {
      const opened: Payment = { order, status: "open" };
      this.payments.set(key, opened);
      this.onOpen(key, opened);
    }
    const payment = this.payments.get(key);
    if (path === "/cancel" && payment?.status === "open") payment.status = "cancelled";
    return payment?.status;
  }
}
