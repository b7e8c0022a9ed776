/** Keeps passwords out of messages. A mistyped URL cannot be parsed, so this errs on the side of hiding. */

import { redact } from "../admin/redact.js";

const HIDDEN = "***";
const URL_WITHOUT_HOST = /:\/\/[^@/]*:(?!\d*(?:[/?]|$))[^@]*$/;

/** For a whole argument, where a password may hold spaces and any delimiter may be missing. */
function hideInArgument(argument: string): string {
  const rest = argument.replace(/((?:password|pwd)\s*=).*/is, `$1${HIDDEN}`);
  if (/(?::|\/\/).*@/s.test(rest)) return rest.replace(/^((?:--[\w-]+=)?(?:\w+:?\/\/)?).*@/s, `$1${HIDDEN}@`);
  return URL_WITHOUT_HOST.test(rest) ? rest.replace(/:\/\/.*/s, `://${HIDDEN}`) : rest;
}

/** Each text that must not be repeated, with what to print in its place. */
function secretsIn(given: readonly string[]): [string, string][] {
  const secrets = new Map<string, string>();
  for (const [i, argument] of given.entries()) {
    const value = argument.replace(/^--[\w-]+=/, "");
    const quoted = JSON.stringify(value).slice(1, -1);
    for (const text of [argument, value, quoted]) secrets.set(text, hideInArgument(text));
    // With its colon mistyped, the password is part of the user's name, which the server repeats.
    const user = /:\/\/([^:]*[^\w.:-][^:]*)@/.exec(value)?.[1];
    if (user !== undefined) secrets.set(user, HIDDEN);
    // The shell splits a password that has spaces and no quotes.
    const end = URL_WITHOUT_HOST.test(value) ? given.findIndex((later, j) => j > i && later.includes("@")) : -1;
    for (const piece of given.slice(i + 1, Math.max(end + 1, 0))) secrets.set(`'${piece}'`, `'${HIDDEN}'`);
  }
  return [...secrets].filter(([text, shown]) => text !== shown).sort(([a], [b]) => b.length - a.length);
}

const { EARNEST_STORE = "", EARNEST_COPY_TO = "" } = process.env;
const SECRETS = [...secretsIn(process.argv.slice(2)), ...secretsIn([EARNEST_STORE]), ...secretsIn([EARNEST_COPY_TO])];

/** Ids and keys such as `user:ann@example.com` look like URLs that lost their start, but must stay readable. */
const URL_SECRETS = SECRETS.filter(([secret]) => !/^[^/]*:[^/]*@[^/]*$/.test(secret) || /^postgres/i.test(secret));

function replaceAll(message: string, secrets: readonly [string, string][]): string {
  return redact(secrets.reduce((text, [secret, shown]) => text.replaceAll(secret, () => shown), message));
}

/** For messages, which may repeat what was typed. */
export function hideSecrets(message: string): string {
  return replaceAll(message, URL_SECRETS);
}

/** For the parser's messages. They quote what it could not place, which may be anything: even a token. */
export function hideInUsageError(message: string): string {
  return replaceAll(message, SECRETS).replace(/(unknown option '--[\w-]+=).*'/s, `$1${HIDDEN}'`);
}
