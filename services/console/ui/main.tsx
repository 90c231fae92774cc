import { render, type VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { SessionView } from '../views.js';
import { hasToken, SIGNED_OUT, signIn, signOut, useLoaded } from './api.js';
import { pagesOf } from './pages.js';
import { SignInPage } from './pages/sign-in.js';
import { Pending } from './components/common.js';
import { DemoBar } from './components/demo-bar.js';
import { currentRoute, linkTo, useRoute } from './route.js';

function Console(): VNode {
  const wanted = useRoute();
  const session = useLoaded<SessionView>('session');
  const pages = session.data ? pagesOf(session.data) : [];
  const shown = pages.find(({ id }) => id === wanted.page) ?? pages[0];
  return (
    <>
      <header class="top">
        <a class="brand" href={linkTo('health')}>
          <img src="icon.svg" alt="" />
          Apus
        </a>
        <nav aria-label="Pages">
          {pages.map(({ id, title }) => (
            <a key={id} href={linkTo(id)} aria-current={id === shown?.id ? 'page' : undefined}>
              {title}
            </a>
          ))}
        </nav>
        <span class="faint user">{session.data?.user}</span>
        <button class="quiet" onClick={signOut}>
          Sign out
        </button>
      </header>
      {session.data?.demo && <DemoBar />}
      <main>{session.data ? shown?.render(wanted.params, session.data) : <Pending loaded={session} />}</main>
    </>
  );
}

function App(): VNode {
  const [signedIn, setSignedIn] = useState(hasToken);
  useEffect(() => addEventListener(SIGNED_OUT, () => setSignedIn(false)), []);
  return signedIn ? <Console /> : <SignInPage onSignedIn={() => setSignedIn(true)} />;
}

// `apus demo` prints a link that signs in. What follows the # never leaves the browser.
const { user, key } = currentRoute().params;
if (user && key) {
  history.replaceState(null, '', linkTo('health'));
  await signIn(user, key).catch(signOut);
}
render(<App />, document.body);
