// The client side of the catalog service, which keeps accounts, containers and their listings.
export { connectCatalog } from './catalog.js';
export { gather, unlessFault } from './gather.js';
export { HEADER_CACHE_MS } from './header-cache.js';
export { containerInfo } from './headers.js';
export { type HeldUpParts, heldUpParts } from './held-up-parts.js';
export { existing, reopen } from './create-delete.js';
export { forgetLostObjects, type LostObject, lostObjects, recordLoss, withdrawLoss } from './lost-objects.js';
export * from './hidden-containers.js';
export { majorityOf, overlapOf, type ListingPlacement, placementOf, placementsOf } from './quorum.js';
export { inStep, Replicas } from './replicas.js';
export { reportOf, isHidden, reportToAccount } from './reports.js';
export { RESTORED, CatalogRestorer } from './restorer.js';
export { answeringDevices, askForLostPartitions, type PendingSearches, pendingSearches } from './searches.js';
export { doubtSettings, mergeMetadata, SETTING_PREFIX, SETTINGS_DOUBTED } from './system-metadata.js';
export * from './types.js';
