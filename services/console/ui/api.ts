// How the pages call the console's server, and keep what it told them current.
import { useEffect, useState } from 'preact/hooks';

export type Params = Record<string, string | null | undefined>;

const TOKEN = 'apus-token';
/** Its `detail` is anything that the user must be told about the change. */
export const SESSION_CHANGED = 'apus-session-changed';

export const currentToken = (): string | null => sessionStorage.getItem(TOKEN);

export function setToken(token: string | null, notice?: string): void {
  if (token === null) sessionStorage.removeItem(TOKEN);
  else sessionStorage.setItem(TOKEN, token);
  dispatchEvent(new CustomEvent(SESSION_CHANGED, { detail: notice }));
}

/** Builds a query string, and leaves out the parameters that are empty. */
export function queryOf(params: Params): string {
  const query = new URLSearchParams(
    Object.entries(params).flatMap(([key, value]) => (value ? [[key, value]] : [])),
  );
  return query.size > 0 ? `?${query.toString()}` : '';
}

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error));

/** A call that failed. Its message is fit to be shown, and its status is 0 if no answer came. */
export class ApiError extends Error {
  constructor(
    readonly status: number,
    message: string,
    /** Names a refusal that a page offers a way out of. */
    readonly code?: string,
  ) {
    super(message);
  }
}

export const NO_ANSWER = 'The console does not answer.';

/**
 * Gives the value that an answer holds, or throws its error. A load balancer may answer with a page of its own. `token` is
 * the one that the request was sent with: a late refusal of an earlier session must not end the present one.
 */
export function readReply<T>(status: number, text: string, token: string | null): T {
  let reply: unknown;
  try {
    reply = JSON.parse(text);
  } catch {
    throw new ApiError(0, `${NO_ANSWER} Something in front of it answered with status ${status}.`);
  }
  if (status < 300) return reply as T;
  const { error = NO_ANSWER, code } = (reply ?? {}) as { error?: string; code?: string };
  if (status === 401 && token !== null && token === currentToken()) setToken(null, error);
  throw new ApiError(status, error, code);
}

/** Calls the console's API, and fails with an `ApiError`. */
export async function call<T>(
  method: string,
  path: string,
  params: Params = {},
  body?: BodyInit,
  signal?: AbortSignal,
): Promise<T> {
  // A wrong key at a sign-in says nothing about the session that the tab has.
  const token = method === 'POST' && path === 'session' ? null : currentToken();
  const [status, text] = await fetch(`api/${path}${queryOf(params)}`, {
    method,
    headers: { 'X-Auth-Token': token ?? '' },
    body,
    signal,
  })
    .then(async (response) => [response.status, await response.text()] as const)
    .catch(() => {
      throw new ApiError(0, NO_ANSWER);
    });
  return readReply(status, text, token);
}

export interface Loaded<T> {
  /** The last good answer, which outlasts a failure. */
  data?: T;
  /** When `data` came, by the browser's clock. */
  at?: number;
  /** Why the last attempt failed, or that the next answer is overdue. */
  error?: string;
  /** There is `data`, but it may no longer be true. `error` says why. */
  stale: boolean;
  reload: () => void;
}

/** An answer that is this much later than its turn makes the one before it stale. */
const OVERDUE_MS = 8000;
/** A fetch that hangs is given up after this long, so that the next one can start. */
const GIVE_UP_MS = 45_000;
const RETRY_MS = { first: 1000, most: 10_000 };

/** A refusal stays a refusal, however often it is asked for. */
const mayPass = (error: unknown): boolean =>
  !(error instanceof ApiError) || error.status < 400 || error.status >= 500 || error.status === 429;

/**
 * Loads data, and tries again after a failure that may pass. With `everyMs` it asks again that long after each answer,
 * but only while somebody can see the page.
 */
export function useLoaded<T>(
  path: string,
  params: Params = {},
  everyMs?: number,
  overdueMs = OVERDUE_MS,
): Loaded<T> {
  type State = Pick<Loaded<T>, 'data' | 'at' | 'error'>;
  const key = path + queryOf(params);
  const [state, setState] = useState<State & { key: string }>({ key });
  const [round, setRound] = useState(0);
  useEffect(() => {
    const stop = new AbortController();
    let next: ReturnType<typeof setTimeout> | undefined;
    let failures = 0;
    let pausedAt: number | undefined;
    const show = (news: State): void => {
      if (!stop.signal.aborted) setState((before) => ({ ...(before.key === key && before), key, ...news }));
    };
    const loadIn = (ms: number | undefined): void => {
      if (ms === undefined || stop.signal.aborted) return;
      next = setTimeout(() => (document.hidden ? (pausedAt = Date.now()) : void load()), ms);
    };
    const load = async (): Promise<void> => {
      const overdue = setTimeout(() => show({ error: NO_ANSWER }), overdueMs);
      try {
        const signal = AbortSignal.any([stop.signal, AbortSignal.timeout(GIVE_UP_MS)]);
        show({
          data: await call<T>('GET', path, params, undefined, signal),
          at: Date.now(),
          error: undefined,
        });
        failures = 0;
        loadIn(everyMs);
      } catch (error) {
        show({ error: messageOf(error) });
        const backOff = Math.min(RETRY_MS.first * 2 ** failures++, RETRY_MS.most);
        loadIn(mayPass(error) ? Math.min(backOff, everyMs ?? backOff) : everyMs);
      } finally {
        clearTimeout(overdue);
      }
    };
    const resume = (): void => {
      if (document.hidden || pausedAt === undefined) return;
      if (Date.now() - pausedAt > OVERDUE_MS)
        show({ error: 'This page was out of sight, and is catching up.' });
      pausedAt = undefined;
      void load();
    };
    document.addEventListener('visibilitychange', resume, { signal: stop.signal });
    void load();
    return () => {
      stop.abort();
      clearTimeout(next);
    };
  }, [key, round, everyMs]);
  const { data, at, error }: State = state.key === key ? state : {};
  const stale = data !== undefined && error !== undefined;
  return { data, at, error, stale, reload: () => setRound((before) => before + 1) };
}

/** Has the browser save what is at `url`, and stays on the page. */
export function save(url: string, name = ''): void {
  Object.assign(document.createElement('a'), { href: url, download: name }).click();
}
