/** Why `text` cannot be a store's public URL. The answer never quotes it, since it may hold a password. */
export function publicUrlProblem(text: string): string | undefined {
  if (!/^https?:\/\//i.test(text)) return 'it must begin with https:// or http://';
  if (!/^https?:\/\/[^/\\]/i.test(text) || !URL.canParse(text)) return 'its host or its port is not valid';
  const { username, password, hostname, port, pathname, search, hash } = new URL(text);
  if (username || password) return 'it cannot hold a user or a password';
  if (!/^(\[.+\]|[\w.-]+)$/.test(hostname) || port === '0') return 'its host or its port is not valid';
  if (search || hash) return 'it cannot have a query or a fragment';
  if (pathname !== '/') return 'it cannot have a path, because signatures cover the path that Apus sees';
  return undefined;
}
