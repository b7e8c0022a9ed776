/** Hides the passwords in any text, such as an error that an effect threw: those in URLs, and those after `password=`. */
export function redact(text: string): string {
  return text
    .replace(/(\/\/[^\s:/]*:)\S*@/g, "$1***@")
    .replace(/((?:password|pwd)\s*=\s*)(?:'[^']*'|[^\s&]+)/gi, "$1***");
}
