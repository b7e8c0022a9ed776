import type { Outcome } from "earnest-store";
import type { Cluster } from "./cluster.js";
import type { Database } from "./database.js";
import type { Process } from "./scheduler.js";
import type { World } from "./world.js";

const MOST_DELIVERIES = 4;

/** Delivers events to any engine, again after `pending` or a throw, and holds each answer against what is durable. */
export class Webhooks {
  readonly deliveries: { ref: string; event: string | undefined; process: Process; answer?: string }[] = [];

  constructor(
    private readonly world: World,
    private readonly database: Database,
    private readonly cluster: Cluster,
  ) {}

  /** @param address An effect's key, or a ref. */
  async send(address: string, left = MOST_DELIVERIES): Promise<void> {
    const { world, cluster } = this;
    const { random, scheduler } = world;
    const node = random.pick(cluster.nodes);
    if (node === undefined) return;
    const [ref, step] = address.split("-") as [string, string | undefined];
    await scheduler.sleep(0, node.process);
    // Each delivery has its own event, so that the journal shows which of them it holds.
    const event = random.chance(0.1) ? undefined : `event ${this.deliveries.length} for ${address}.`;
    const delivery: (typeof this.deliveries)[number] = { ref, event, process: node.process, answer: undefined };
    this.deliveries.push(delivery);
    world.note("call notify", () => [address, event]);
    try {
      const outcome = await node.engine.notify(address, event, { waitMs: random.pick([0, 100, 2_000]) });
      delivery.answer = outcome.ok ? "ok" : outcome.error.kind;
      world.note(`notify ${delivery.answer}`, () => [address, event]);
      this.#checkAnswer(ref, step, event, outcome);
    } catch (error) {
      delivery.answer = "threw";
      cluster.checkError(error);
    }
    if (left > 1 && (delivery.answer === "pending" || delivery.answer === "threw"))
      scheduler.schedule(random.pick([5, 100, 600]), undefined, () => void this.send(address, left - 1));
  }

  /** At the end, since a write may land long after its call has answered. */
  audit(): void {
    for (const { ref, event, answer } of this.deliveries) {
      if (event === undefined) continue;
      const copies = (this.database.transactions.get(ref)?.journal ?? "").split(event).length - 1;
      const most = answer === "pending" ? 0 : 1;
      this.world.expect(copies <= most, "events", () => `${event} answered ${answer}, and has ${copies} copies stored`);
    }
  }

  #checkAnswer(ref: string, step: string | undefined, event: string | undefined, outcome: Outcome<{ ok: true }>): void {
    const { world } = this;
    const kind = outcome.ok ? "ok" : outcome.error.kind;
    if (kind === "pending") return;
    const { statuses = [], journal = "" } = this.database.transactions.get(ref) ?? {};
    const status = statuses.at(-1);
    const isTrue = kind === "in-doubt" ? status !== "prepared" : status === (outcome.ok ? "committed" : "aborted");
    world.expect(isTrue, "events", () => `notify answered ${kind}, but ${ref} is ${status}`);
    if (event === undefined) return;
    const isStored = journal.includes(event);
    const hasEnded =
      kind !== "in-doubt" ||
      statuses.some((status) => /undoing|committed|aborted/.test(status)) ||
      new RegExp(`"type":"done","at":\\d+,"step":${step}\\b`).test(journal);
    world.note(isStored ? `event stored, ${status}` : "event after the end");
    world.expect(isStored || hasEnded, "events", () => `${event} answered ${kind}, but is not stored`);
  }
}
