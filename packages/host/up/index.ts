// Makes a store for `apus up`, and plans its processes.
export { checkPortIsFree } from './ports.js';
