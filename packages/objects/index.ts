// The object core: quorum writes and reads of one object, with its versions and its row in the listing. It knows
// nothing of users or rights. `openObjectStore` serves clients' requests; the other exports are the parts that repair,
// audit and migration build on.
//
// A PUT passes through put.ts, put-machine.ts, write-quorum.ts, write-set.ts and archive-upload.ts or
// batch-upload.ts, in that order. A GET passes through get.ts, get-machine.ts, lookup.ts, quorum-lookup.ts, choose.ts and stripe-reader.ts.
export { writeUpdate, selectForUpdate } from './update.js';
export { ArchiveUpload } from './archive-upload.js';
export * from './choose.js';
export * from './coding.js';
export * from './core.js';
export { getMachine } from './get-machine.js';
export { readRange } from './get.js';
export { Lease } from './lease.js';
export { locateObject as locateIn } from './locate.js';
export * from './lookup.js';
export { marginOf } from './margin.js';
export { Placement } from './placement.js';
export { putMachine, runWrite, type Writer } from './put-machine.js';
export { type NewForm, ObjectRewrite } from './rewrite.js';
export { openObjectStore } from './store.js';
export * from './stripe-reader.js';
export * from './quorum-lookup.js';
export * from './types.js';
export { checkLength, type WritePlan, type WriteSet } from './write-set.js';
export {
  canStandIn,
  type Invite,
  type QuorumRule,
  type Selected,
  type Selection,
  type WriteTarget,
} from './write-quorum.js';
