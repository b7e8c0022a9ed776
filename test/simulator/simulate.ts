import { audit } from "./audit.js";
import { BulkRetrier } from "./bulk-retrier.js";
import { Clients, IDS } from "./clients.js";
import { Cluster } from "./cluster.js";
import { Database, type Sabotage } from "./database.js";
import { findAccounts } from "./finders.js";
import { Provider } from "./provider.js";
import { ITEMS } from "./stock.js";
import { Webhooks } from "./webhooks.js";
import { LEASE_MS, World } from "./world.js";

const REQUESTS = 24;
const LIMIT_MS = 120_000;

/** One run: requests under faults, then calm until everything has settled, then the audit. */
export async function simulate(
  seed: number,
  options: {
    sabotage?: Sabotage;
    trace?: boolean;
    speculation?: boolean;
    indexes?: boolean;
    quantities?: boolean;
  } = {},
): Promise<World> {
  const world = new World(seed, options.trace === true, options.speculation ?? true);
  world.hasIndex = options.indexes === true;
  world.sellsUnits = options.quantities === true;
  const { scheduler, random } = world;
  const database = new Database(world, options.sabotage);
  const provider = new Provider(world, database);
  const cluster = new Cluster(world, database, provider);
  const webhooks = new Webhooks(world, database, cluster);
  provider.onNews = (key) => void webhooks.send(key);
  const clients = new Clients(world, database, provider, cluster, webhooks);
  const retrier = new BulkRetrier(world, cluster);
  const at = (timeMs: number, task: () => unknown) => scheduler.schedule(timeMs, undefined, task);

  const stormMs = random.pick([200, 3_000, 6_000]);
  for (let count = random.int(2, 3); count > 0; count--) at(0, () => cluster.start());
  const amount = world.hasHotEntity ? 100 : 20;
  for (const id of IDS) at(30, () => clients.request([{ kind: "create", id, token: `first ${id}`, amount }]));
  for (const id of world.sellsUnits ? ITEMS : [])
    at(30, () => clients.request([], [{ kind: "add", id, units: random.pick([2, 4, 10]) }]));
  // Requests come in bursts, so that they race.
  const bursts = Array.from({ length: 8 }, () => 60 + random.next() * stormMs);
  for (let count = 0; count < REQUESTS; count++)
    at(random.pick(bursts) + random.pick([0, 0, 3, 20]), () => clients.randomRequest());
  for (let count = random.int(0, 4); count > 0; count--)
    at(random.pick(bursts) + random.int(0, 50), () => cluster.disturb());
  if (world.hasOutage) {
    const downAt = Math.min(...bursts) + random.pick([0, 15, 40]);
    at(downAt, () => (world.isProviderDown = true));
    at(downAt + random.pick([500, 1_200, 2_500, stormMs]), () => (world.isProviderDown = false));
  }
  const find = () => findAccounts(world, database, cluster);
  for (let count = world.hasIndex ? REQUESTS : 0; count > 0; count--)
    at(random.pick(bursts) + random.int(0, 200), find);

  const unsettled = () =>
    [...database.transactions].filter(([, { statuses }]) => !/committed|aborted/.test(statuses.at(-1) as string));
  const outstanding = () => ({
    transactions: unsettled().map(([ref]) => ref),
    held: database.heldIds,
    entries: [...database.entryKeys],
    webhooks: webhooks.deliveries.filter(({ answer, process }) => answer === undefined && process.alive),
    votes: [...provider.votes].filter(([, vote]) => vote === "prepared").map(([ref]) => ref),
    calls: clients.calls
      .filter((call) => call.answeredAt === undefined && call.process.alive)
      .map(({ intent }) => intent),
  });
  const calmAt = stormMs + LEASE_MS;
  at(calmAt, () => (world.faulty = false));

  let quietRounds = 0;
  const attend = () => {
    const parked = unsettled().filter(([, { statuses }]) => statuses.at(-1) === "parked");
    // Several people may be at work at once.
    const hurried = world.hasOutage && parked.length > 0 ? random.pick([1, 1, 2]) : 0;
    for (let count = 0; count < hurried; count++) void retrier.retryAll();
    if (hurried === 0 || random.chance(0.25)) for (const [ref] of parked) void clients.resolveParked(ref);
    void clients.readFeed();
    if (world.hasIndex) void find();
    const isQuiet =
      scheduler.now > calmAt + 3 * LEASE_MS && Object.values(outstanding()).every((list) => list.length === 0);
    quietRounds = isQuiet ? quietRounds + 1 : 0;
    at(world.hasOutage && world.faulty ? 200 : 500, attend);
  };
  at(500, attend);

  const hasSettled = await scheduler.runUntil(() => quietRounds >= 2 || world.violations.length > 0, LIMIT_MS);
  world.expect(
    hasSettled,
    "settling",
    () => `long after the faults stopped, there is still ${JSON.stringify(outstanding())}`,
  );
  if (world.violations.length === 0) webhooks.audit();
  if (world.violations.length === 0) await audit({ world, database, provider, clients });
  return world;
}
