// What tests use of the simulator to stage one exact story.
export { SCHEMES, type Scheme } from './layout.js';
export { SimRandom } from './parts/random.js';
export type { DiskOperation } from './parts/disk.js';
export { Medium } from './parts/medium.js';
export type { Message } from './parts/message.js';
export { Crashed, SimProcess } from './process.js';
export { CONTAINER, nameOf, PARTS_CONTAINER } from './names.js';
export { SimDevice, World, type WorldSettings } from './world.js';
