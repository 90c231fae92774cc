// Tables and progress bars, for commands and tools.
export { type Progress, withProgress } from './progress.js';
export { formatBytes, formatTable, printable } from './table.js';
export { shellWord } from './shell-word.js';
