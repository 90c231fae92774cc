// Names as the pages of objects read them: a slash ends a folder.

/** The folder that a name or a prefix lies in. It is empty, or ends in a slash. */
export const folderOf = (name: string): string => name.slice(0, name.lastIndexOf('/') + 1);

/** The path of a new folder as it was typed, with its closing slash. Throws if no client could use it. */
export function typedFolder(typed: string): string {
  const parts = typed
    .split('/')
    .map((part) => part.trim())
    .filter(Boolean);
  if (parts.length === 0) throw new Error('Give the folder a name.');
  if (parts.some((part) => part === '.' || part === '..'))
    throw new Error(
      'A folder cannot be named “.” or “..”, since most clients would take that for another folder.',
    );
  return `${parts.join('/')}/`;
}
