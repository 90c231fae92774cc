// Connects `apus put`, `get`, `ls` and `rm` to a store's NATS API.
export { type ClientFlags, withClient } from './connect.js';
