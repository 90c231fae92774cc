// A database on a read-only disk can be opened only by a `file:` URI. better-sqlite3 takes those if this variable is
// set when the process opens its first database of any kind, so it comes with the host's locks, which are databases too.
process.env.SQLITE_USE_URI = '1';
