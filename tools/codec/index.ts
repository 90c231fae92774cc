// Encodes a file into archives and decodes it again, without a store.
export { decodeFile, encodeFile } from './archives.js';
