export const DEFAULT_DIR = './apus-data';
export const DEFAULT_HOST = '127.0.0.1';
export const DEFAULT_PORT = 8080;
export const DEFAULT_SCHEME = '4+2';
export const AUTO_SCHEME = 'auto';
/** `up` uses P to P+9. */
export const MAX_PORT = 65526;
/** The most processes of one role that `up` runs. */
export const MAX_PROCESSES = 64;
/** In seconds. */
export const MAX_SHUTDOWN_DELAY = 300;
export const CONFIG_FILE = 'etc/apus.json';
export const ACCESS_FILE = 'etc/bus.json';
