// Signing in and out, and what must not pass from one user of a tab to the next.
import { useEffect, useState } from 'preact/hooks';
import { ApiError, call, currentToken, messageOf, SESSION_CHANGED, setToken } from './api.js';
import { currentRoute } from './route.js';
import { uploads } from './uploads/queue.js';

const LAST_USER = 'apus-user';
const SIGN_OUT_TIMEOUT_MS = 5000;

function goHome(): void {
  history.replaceState(null, '', location.pathname);
  dispatchEvent(new HashChangeEvent('hashchange'));
}

/** A session that ran out is taken up where it was left, but only by the same user. */
export async function signIn(user: string, key: string): Promise<void> {
  const { token } = await call<{ token: string }>('POST', 'session', {}, new URLSearchParams({ user, key }));
  if (currentToken()) await endSession();
  if ((sessionStorage.getItem(LAST_USER) ?? user) !== user) {
    uploads.forget();
    goHome();
  }
  sessionStorage.setItem(LAST_USER, user);
  setToken(token);
  uploads.resume();
}

/** Gives a warning unless the server has confirmed the end. */
async function endSession(): Promise<string | undefined> {
  try {
    await call('DELETE', 'session', {}, undefined, AbortSignal.timeout(SIGN_OUT_TIMEOUT_MS));
    return undefined;
  } catch (error) {
    if (error instanceof ApiError && error.status === 401) return undefined;
    return `This tab has forgotten your session, but it may stay valid for up to a day. ${messageOf(error)}`;
  }
}

export async function signOut(): Promise<void> {
  uploads.forget();
  const warning = await endSession();
  sessionStorage.removeItem(LAST_USER);
  setToken(null, warning);
  goHome();
}

/** `apus demo` prints a link that signs in. What follows the # never leaves the browser. */
export async function followSignInLink(): Promise<void> {
  const { user, key } = currentRoute().params;
  if (!user || !key) return;
  goHome();
  try {
    if (uploads.unfinished > 0) throw new Error('Uploads are under way. Open it again once they are done.');
    await signIn(user, key);
  } catch (error) {
    setToken(currentToken(), `The sign-in link was not followed. ${messageOf(error)}`);
  }
}

let notice: string | undefined;
addEventListener(
  SESSION_CHANGED,
  (event) => (notice = (event as CustomEvent<string | null>).detail ?? undefined),
);

/** The tab's token, and anything that the user must be told about its last change. */
export function useSession(): { token: string | null; notice: string | undefined } {
  const [state, setState] = useState({ token: currentToken(), notice });
  useEffect(() => {
    const follow = (): void => setState({ token: currentToken(), notice });
    addEventListener(SESSION_CHANGED, follow);
    follow();
    return () => removeEventListener(SESSION_CHANGED, follow);
  }, []);
  return state;
}
