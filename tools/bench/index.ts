export { SwiftConnection } from './connection.js';
export { type Figures, runWorkload, type BenchWorkload } from './load.js';
