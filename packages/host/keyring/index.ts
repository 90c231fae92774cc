// A host's root keys: the keyring's text, its file or command, and how it compares with the store's settings.
export { formatKeys, KEYRING_HEADER, type KeysByName, parseKeyring } from './format.js';
export { HostKeyring } from './host-keyring.js';
export * from './records.js';
export * from './reports.js';
export { KEYRING_FILE, type KeyringSource, keySourceOf } from './source.js';
