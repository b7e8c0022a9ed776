/** Keeps credentials and card numbers out of text that is logged or stored. */

const SECRET_NAME = /authorization|cookie|passw(or)?d|secret|token$|api[-_]?key|^(auth|cvc|cvv|pan|card[-_]?number)$/i;

/** What is written in place of a secret. */
export const HIDDEN = "***";

export function isSecretName(name: string): boolean {
  return SECRET_NAME.test(name);
}

/** Masks the secrets that can be recognised by their form. Some HTTP clients quote the request in their messages. */
export function maskSecrets(text: string): string {
  return text
    .replace(/\b(Bearer|Basic) (?![a-z]{1,15}\b(?![-.=]\w))[\w.~+/=-]{6,}/g, `$1 ${HIDDEN}`)
    .replace(/\b([sr]k_(?:live|test)_)\w+/g, `$1${HIDDEN}`)
    .replace(/(:\/\/[^\s/:@]{0,200}:)[^\s/@]{1,200}@/g, `$1${HIDDEN}@`)
    .replace(/([?&]([\w-]{1,40})=)[^\s&"']+/g, (all, start: string, name: string) =>
      name === "key" || isSecretName(name) ? start + HIDDEN : all,
    )
    .replace(/(?<![\w.-])[2-6]\d{3}(?:[ -]?\d){10,15}(?![\w-])/g, (digits) =>
      hasCardChecksum(digits) ? HIDDEN + digits.slice(-4) : digits,
    );
}

function hasCardChecksum(text: string): boolean {
  const digits = [...text.replace(/\D/g, "")].reverse().map(Number);
  const sum = digits.reduce((total, digit, i) => total + (i % 2 === 0 ? digit : digit * 2 - (digit > 4 ? 9 : 0)), 0);
  return sum % 10 === 0;
}
