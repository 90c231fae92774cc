// What an HTTP server needs behind a load balancer: who its client really is, and the URL that clients use.
// It loads no library, since the supervisor of `apus up` checks its flags with it.
export { AddressRanges, isAddressRange } from './address-ranges.js';
export { ClientResolver, type ClientView, trustedProxiesProblem } from './client.js';
export { publicUrlProblem } from './public-url.js';
