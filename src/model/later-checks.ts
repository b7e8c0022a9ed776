/** Finds the follow-ups that could never run, where the request itself shows that. */

import { invalid, show } from "../base/checks.js";
import { isOnEntity } from "../protocol/events.js";
import type { RequestStep } from "./steps.js";

interface MayBeLater {
  readonly later?: { readonly key: string | undefined; readonly steps: readonly MayBeLater[] } | undefined;
}

/** @param key The request's own key. */
export function checkLaters(steps: readonly RequestStep[], key: string | null): void {
  if (!steps.some(({ later }) => later)) return;
  const problem = keyProblem(steps, [key]);
  if (problem !== undefined) throw invalid(problem);
  const created = stepsOfLaters(steps).flatMap(({ kind, target }) => (kind === "create" ? target.name : []));
  checkRemovals(steps, new Set(), new Set(created));
}

/** A key works once, so a follow-up cannot have that of a transaction which leads to it. */
export function keyProblem(steps: readonly MayBeLater[], used: readonly (string | null)[]): string | undefined {
  for (const { later } of steps) {
    if (later === undefined) continue;
    const { key } = later;
    const problem =
      key !== undefined && used.includes(key)
        ? `A follow-up has the key ${show(key)}, as has a transaction that leads to it. A key works once, so it would never run. Give it a key of its own.`
        : keyProblem(later.steps, [...used, key ?? null]);
    if (problem !== undefined) return problem;
  }
  return undefined;
}

function stepsOfLaters(steps: readonly RequestStep[]): RequestStep[] {
  return steps.flatMap(({ later }) => (later ? [...later.steps, ...stepsOfLaters(later.steps)] : []));
}

/**
 * @param gone The entities that were removed before these steps.
 * @param created Those that any follow-up creates. Follow-ups run in no fixed order, so that one may come first.
 */
function checkRemovals(steps: readonly RequestStep[], gone: ReadonlySet<string>, created: ReadonlySet<string>): void {
  const removed = new Set<string>();
  for (const { kind, target, operation } of steps) {
    if (isOnEntity(kind) && gone.has(target.name) && !created.has(target.name)) {
      throw invalid(
        `The follow-up's step ${operation.name} would not find ${target.entity} ${show(target.id)}, which is removed before it starts. Keep the entity, and remove it in the follow-up, after that step.`,
      );
    }
    if (kind === "remove") removed.add(target.name);
    if (kind === "create") removed.delete(target.name);
  }
  const goneAfter = removed.size === 0 ? gone : new Set([...gone, ...removed]);
  for (const { later } of steps) if (later) checkRemovals(later.steps, goneAfter, created);
}
