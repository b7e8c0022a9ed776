/** The commands and their flags. Each command's code is loaded only when it runs. */

import { createRequire } from "node:module";
import { Command, Option } from "commander";
import { benchCommand } from "../bench/command.js";
import { wholeNumber } from "../bench/flags.js";
import { choiceOf, filterText, refArgument, refOrEffectKeyArgument, statusList } from "./arguments.js";
import { EXIT } from "./exit.js";
import { interruption } from "./interrupt.js";
import { checkPlace, readPlace } from "./location.js";
import { tell } from "./output/terminal.js";
import { readPath } from "./paths.js";
import { hideInUsageError } from "./secrets.js";
import { parseDuration, parseFilterTime, parseTime } from "./times.js";

/** Takes the arguments, by name, among the flags. It returns its exit code, or nothing for success. */
type Run = (flags: never, signal: AbortSignal) => Promise<number> | Promise<void>;

const count = wholeNumber(0, Number.MAX_SAFE_INTEGER);
const HELP = `
Exit codes:
  0 done   1 failed   2 bad usage   3 needs attention   4 not found
  5 too late   6 not confirmed   7 damaged   130, 143 interrupted

Examples:
  export EARNEST_STORE=shop.db
  earnest status
  earnest transactions --status parked
  earnest resolve <ref> --as retry --app ./dist/actions.js`;

export function createProgram(): Command {
  const { version } = createRequire(import.meta.url)("earnest-store/package.json") as { version: string };
  const program = new Command("earnest")
    .description("Look into an Earnest store, and settle what is stuck.")
    .addOption(new Option("--store <store>", "a SQLite path or a PostgreSQL URL").env("EARNEST_STORE"))
    .addOption(new Option("--table-prefix <prefix>", "the SQLite store's prefix").env("EARNEST_TABLE_PREFIX"))
    .addOption(new Option("--schema <schema>", "the PostgreSQL store's schema").env("EARNEST_SCHEMA"))
    .option("--json", "print JSON")
    .version(version)
    .addHelpText("after", HELP)
    .configureHelp({ showGlobalOptions: true })
    .configureOutput({ outputError: (text) => tell(hideInUsageError(text).trimEnd().split("\n")) })
    .exitOverride()
    .hook("preAction", readLocations);
  addLooking(program.commandsGroup("Looking:"));
  addSettling(program.commandsGroup("Settling:"));
  addUpkeep(program.commandsGroup("Upkeep:"));
  addTools(program.commandsGroup("Tools:"));
  return program.helpCommand("help [command]", "show a command's flags");
}

/** Not left to the flags' own parsers, which would refuse a bad variable even for `--help`. */
function readLocations(program: Command, command: Command): void {
  const readers = [
    [program, "store", readPlace],
    [command, "to", readPlace],
    [command, "charts", readPath],
  ] as const;
  for (const [owner, name, read] of readers) {
    const given: unknown = owner.getOptionValue(name);
    if (typeof given === "string" && given.trim() !== "") owner.setOptionValue(name, read(given, `--${name}`));
  }
}

function define(program: Command, syntax: string, summary: string, load: () => Promise<Run>): Command {
  const command = program.command(syntax).description(summary);
  return command.action(async () => {
    const signal = interruption();
    const named = command.registeredArguments.map((argument, i) => [argument.name(), command.processedArgs[i]]);
    const flags = { ...command.optsWithGlobals(), ...Object.fromEntries(named) };
    const run = await load();
    process.exitCode = (await run(flags as never, signal)) ?? EXIT.ok;
  });
}

function paged(command: Command, cursor: string): Command {
  return command
    .option("--limit <n>", "how many to show", wholeNumber(1, 1_000_000_000), 50)
    .addOption(new Option("--all", "show all of them").conflicts("limit"))
    .option(`--after <${cursor}>`, `start after this ${cursor}`, cursor === "ref" ? refArgument : String);
}

const appOption = (): Option => new Option("--app <module>", "a module that exports your actions").env("EARNEST_APP");
const yesOption = (): Option => new Option("-y, --yes", "go ahead without asking");
const waitOption = (): Option =>
  new Option("--wait <duration>", "how long to keep retrying here").argParser(parseDuration).default(5_000, "5s");
const waiting = () => import("./commands/waiting.js");
const indexes = () => import("./commands/indexes.js");
const followUps = () => import("./commands/follow-ups.js");

function addLooking(program: Command): void {
  const entities = () => import("./commands/entities.js");
  const transactions = () => import("./commands/transactions.js");
  const status = async () => (await import("./commands/status.js")).status;
  const overdue = new Option("--overdue-after <duration>", "how late recovery may be").argParser(parseDuration);

  define(program, "status", "what is parked, overdue or failing; exits with 3 if any", status).addOption(
    overdue.default(60_000, "1min"),
  );
  paged(
    define(program, "list [entity]", "entities of one kind, or the kinds", async () => (await entities()).list),
    "id",
  ).option("--prefix <text>", "only ids that start with this");
  define(
    program,
    "get <entity> <id>",
    "an entity or a quantity, and what holds it",
    async () => (await entities()).get,
  ).option("--revision <n>", "as it was at this revision", count);
  paged(
    define(program, "history <entity> <id>", "what each revision changed", async () => (await entities()).history),
    "revision",
  );
  const holds = async () => (await import("./commands/holds.js")).holds;
  paged(define(program, "holds <quantity> <id>", "who holds a quantity's units", holds), "hold");
  paged(
    define(program, "transactions", "transactions, newest first", async () => (await transactions()).list),
    "ref",
  )
    .option(
      "--status <list>",
      "prepared, committing, undoing, parked, committed, aborted or unsettled; running, retrying, waiting or overdue",
      statusList,
    )
    .option("--entity <name>", "only those with a step on this kind of entity")
    .option("--action <name>", "only those with this action")
    .option("--since <time>", "begun at or after this: an age such as 2h, or an ISO date or time", parseFilterTime)
    .option("--before <time>", "begun before this", parseFilterTime)
    .option("--runs", "include the run journal's own writes, as --json does")
    .option("--no-runs", "leave them out, also with --json")
    .option("--oldest", "oldest first");
  define(program, "show", "a transaction's steps and timeline", async () => (await transactions()).show)
    .argument("[ref]", "the transaction, or the idempotency key of one of its effects", refOrEffectKeyArgument)
    .option("--key <key>", "find it by the key of its request, or find a follow-up");
  paged(
    define(program, "waiting", "what waits for an event, oldest first", async () => (await waiting()).list),
    "ref",
  );
  paged(
    define(program, "follow-ups", "what is scheduled, soonest first", async () => (await followUps()).list),
    "cursor",
  ).option("--failing", "only those that keep failing, by key");
  define(program, "indexes", "each index, and how far behind it is", async () => (await indexes()).list).option(
    "--limit <n>",
    "how many failing entities to show for each",
    count,
    10,
  );
}

function addSettling(program: Command): void {
  const verdict = new Option("--as <verdict>", "try it again, it did not happen, or it did");
  const verdicts = ["retry", "failed", "done"];

  define(program, "abort", "give up a prepared transaction", async () => (await import("./commands/abort.js")).abort)
    .argument("[ref]", "the transaction", refArgument)
    .option("--key <key>", "find it by the key of its request, which need not have arrived")
    .option("--exact", "use the key up even if another differs only in case or white space")
    .option("--reason <text>", "why, for the journal")
    .addOption(yesOption());
  define(program, "resolve", "settle a parked step", async () => (await import("./commands/resolve.js")).resolve)
    .argument("<ref>", "the parked transaction", refArgument)
    .addOption(verdict.choices(verdicts).argParser(choiceOf(verdicts)).makeOptionMandatory())
    .option("--state <json>", "with done: the entity's whole state after the effect, as JSON or @file")
    .option("--result <json>", "with done: the effect's result, as JSON or @file")
    .option("--reason <text>", "with failed: the reason that callers get")
    .option("--note <text>", "what you found, for the journal")
    .option("--seen <n>", "refuse if anything has happened since earnest show printed this number", count)
    .addOption(waitOption())
    .addOption(appOption())
    .addOption(yesOption());
  const retry = async () => (await import("./commands/retry.js")).retry;
  define(program, "retry", "retry all the parked steps that match, where that is safe", retry)
    .option("--entity <name>", "only steps on this kind of entity", filterText)
    .option("--action <name>", "only steps of this action", filterText)
    .option("--error <text>", "only those whose error contains this", filterText)
    .option("--since <time>", "begun at or after this: an age such as 2h, or an ISO date or time", parseFilterTime)
    .option("--before <time>", "begun before this", parseFilterTime)
    .option(
      "--include-single-attempt",
      "also actions that allow one attempt: only if their provider has idempotency keys",
    )
    .option("--note <text>", "why, for the journal")
    .addOption(appOption())
    .addOption(yesOption());
  const park = async () => (await import("./commands/park.js")).park;
  define(program, "park", "stop a transaction's attempts, so that it can be resolved", park)
    .argument("[ref]", "the transaction, or the idempotency key of its effect", refOrEffectKeyArgument)
    .option("--key <key>", "find it by the key of its request")
    .option("--note <text>", "why, for the journal")
    .addOption(yesOption());
  define(program, "check", "have a waiting step checked now", async () => (await waiting()).check)
    .argument("[ref]", "the transaction, or the idempotency key of its effect", refOrEffectKeyArgument)
    .option("--key <key>", "find it by the key of its request")
    .addOption(waitOption())
    .addOption(appOption())
    .addOption(yesOption());
  define(program, "cancel <key>", "cancel a follow-up", async () => (await followUps()).cancel)
    .option("--reason <text>", "why, for the journal")
    .addOption(yesOption());
  const recover = async () => (await import("./commands/recover.js")).recover;
  define(program, "recover", "make one pass of recovery", recover).addOption(appOption());
}

function addUpkeep(program: Command): void {
  const target = new Option("--to <store>", "a new SQLite path, or a PostgreSQL URL").env("EARNEST_COPY_TO");

  define(program, "verify", "check the store's invariants", async () => (await import("./commands/verify.js")).verify);
  define(program, "prune", "delete old history", async () => (await import("./commands/prune.js")).prune)
    .requiredOption("--before <time>", "an age such as 90d, or an ISO date or time", parseTime)
    .addOption(yesOption());
  const erase = async () => (await import("./commands/erase.js")).erase;
  define(program, "erase <entity> <ids...>", "erase entities, with all that is recorded for them", erase)
    .option("--exact", "take an id that does not exist even if another differs only in case or white space")
    .option("--no-compact", "on SQLite, leave the old bytes in the file until a later erase")
    .addOption(waitOption())
    .addOption(yesOption());
  define(
    program,
    "drop-index [entity] [index]",
    "delete an index that is no longer used",
    async () => (await indexes()).drop,
  )
    .option("--index-version <n>", "only this version of it", count)
    .option("--entity-version <n>", "only what was built for this version of the entity", count)
    .option("--damaged", "instead, every index whose header is unreadable or lost")
    .addOption(yesOption());
  const backup = async () => (await import("./commands/backup.js")).backup;
  define(program, "backup", "back up a SQLite store while it is in use", backup).requiredOption(
    "--to <file>",
    "a file that does not exist yet",
  );
  define(program, "copy", "copy the store to an empty one", async () => (await import("./commands/copy.js")).copy)
    .addOption(target)
    .option("--to-table-prefix <prefix>", "the prefix of a SQLite target")
    .option("--to-schema <schema>", "the schema of a PostgreSQL target")
    .addOption(yesOption());
}

function addTools(program: Command): void {
  const collect = (name: string, names: string[] = []): string[] => [...names, name];
  define(program, "serve", "serve the dashboard and the runs", async () => (await import("./commands/serve.js")).serve)
    .option("--host <address>", "the address to bind; any but loopback needs a token (default: 127.0.0.1)")
    .option("--port <n>", "0 takes any free port (default: 4780)", wholeNumber(0, 65_535))
    .addOption(new Option("--token <token>", "a secret that every request must carry").env("EARNEST_TOKEN"))
    .option("--token-file <path>", "read the token from a file, to keep it out of the process list")
    .option("--allow-writes", "let the dashboard abort, park, resolve, retry, check and cancel")
    .option("--allow-host <name>", "a name under which it is reached; may be repeated", collect)
    .option("--base-path <path>", "serve under this path, such as /earnest")
    .addOption(appOption())
    .option("--recover", "also run recovery in the background; needs --app")
    .option("--create", "create the store if there is none");

  const bench = benchCommand()
    .copyInheritedSettings(program)
    .configureHelp({})
    .summary("measure this machine and store");
  // The program takes --store and --json wherever they stand, so bench never sees its own.
  bench.hook("preAction", () => {
    const { store, json } = program.opts<{ store?: string; json?: boolean }>();
    if (store && store !== ":memory:") checkPlace(store, "--store");
    bench.setOptionValue("store", store || undefined).setOptionValue("json", json);
  });
  program.addCommand(bench);
}
