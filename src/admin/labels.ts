import type { EntityKey } from "../store/contract.js";

/** An id or a name, in quotes if it would be hard to tell where it starts and ends. */
export function label(name: string): string {
  return /[\s"\\]/.test(name) ? JSON.stringify(name) : name;
}

export function named({ entity, id }: EntityKey): string {
  return `${label(entity)} ${label(id)}`;
}
