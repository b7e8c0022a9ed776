/** Copies what `JSON.parse` could have returned, several times faster than parsing it again. */
export function copyPlain(value: unknown): unknown {
  if (typeof value !== "object" || value === null) return value;
  if (Array.isArray(value)) return value.map(copyPlain);
  // Spreading defines properties, so one named "__proto__" is already the copy's own when it is assigned to below.
  const copy: Record<string, unknown> = { ...value };
  for (const name in copy) {
    const member = copy[name];
    if (typeof member === "object" && member !== null && Object.hasOwn(copy, name)) copy[name] = copyPlain(member);
  }
  return copy;
}
