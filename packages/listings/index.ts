export { connectCatalog } from './catalog.js';
export { HEADER_CACHE_MS } from './header-cache.js';
export { reopen } from './lifecycle.js';
export { forgetLostObjects, type LostObject, lostObjects, recordLoss, withdrawLoss } from './lost.js';
export { bucketOfParts, partsContainerOf } from './parts-container.js';
export { majorityOf, overlapOf, type Placement, placementOf, placementsOf } from './quorum.js';
export { inStep, Replicas } from './replicas.js';
export { factsOf, isHidden, reportToAccount } from './reports.js';
export * from './types.js';
