/** An error with a `code`, like those of SQLite and the file system, by which callers tell failures apart. */
export function databaseError(code: string, message: string): Error {
  return Object.assign(new Error(message), { code });
}
