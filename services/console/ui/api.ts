import { useEffect, useState } from 'preact/hooks';

export type Params = Record<string, string | null | undefined>;

const TOKEN = 'apus-token';
export const SIGNED_OUT = 'apus-signed-out';

export const hasToken = (): boolean => sessionStorage.getItem(TOKEN) !== null;

export function signOut(): void {
  sessionStorage.removeItem(TOKEN);
  dispatchEvent(new Event(SIGNED_OUT));
}

/** Builds a query string, and leaves out the parameters that are empty. */
export function queryOf(params: Params): string {
  const query = new URLSearchParams(
    Object.entries(params).flatMap(([key, value]) => (value ? [[key, value]] : [])),
  );
  return query.size > 0 ? `?${query.toString()}` : '';
}

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));

/** Calls the console's API. A failure's message is fit to be shown. */
export async function call<T>(
  method: string,
  path: string,
  params: Params = {},
  body?: BodyInit,
): Promise<T> {
  const headers = { 'X-Auth-Token': sessionStorage.getItem(TOKEN) ?? '' };
  const response = await fetch(`api/${path}${queryOf(params)}`, { method, headers, body }).catch(() => {
    throw new Error('The console does not answer.');
  });
  const reply: unknown = await response.json();
  if (response.ok) return reply as T;
  if (response.status === 401) signOut();
  throw new Error((reply as { error: string }).error);
}

export async function signIn(user: string, key: string): Promise<void> {
  const { token } = await call<{ token: string }>('POST', 'session', {}, new URLSearchParams({ user, key }));
  sessionStorage.setItem(TOKEN, token);
}

export interface Loaded<T> {
  /** The last good answer, which outlasts a failure. */
  data?: T;
  error?: string;
  reload: () => void;
}

/** Asks again `everyMs` after each answer, but only while somebody can see the page. */
export function useLoaded<T>(path: string, params: Params = {}, everyMs?: number): Loaded<T> {
  const key = path + queryOf(params);
  const [state, setState] = useState<{ key: string; data?: T; error?: string }>({ key });
  const [round, setRound] = useState(0);
  useEffect(() => {
    let stopped = false;
    let timer: ReturnType<typeof setTimeout> | undefined;
    const load = async (isFirst: boolean): Promise<void> => {
      if (isFirst || !document.hidden) {
        const news = await call<T>('GET', path, params).then(
          (data) => ({ data, error: undefined }),
          (error: unknown) => ({ error: messageOf(error) }),
        );
        if (!stopped) setState((before) => ({ ...(before.key === key && before), key, ...news }));
      }
      if (!stopped && everyMs) timer = setTimeout(() => void load(false), everyMs);
    };
    void load(true);
    return () => {
      stopped = true;
      clearTimeout(timer);
    };
  }, [key, round, everyMs]);
  return { ...(state.key === key && state), reload: () => setRound((before) => before + 1) };
}

/** Has the browser save what is at `url`, and stays on the page. */
export function save(url: string, name = ''): void {
  Object.assign(document.createElement('a'), { href: url, download: name }).click();
}
