/** The engine's terms that the tools share, but that the package does not export. */

export { cut, limitOf } from "../engine/queries/paging.js";
export type { FollowUp, PageOptions, Pending, StepDetails, TimelineEvent } from "../engine/queries/types.js";
export { STATUSES, VALUE_FIELDS } from "../protocol/events.js";
export type { EntityKey } from "../store/contract.js";
