import { render, type VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { SessionView } from '../views.js';
import { hasToken, SIGNED_OUT, signIn, signOut, useLoaded } from './api.js';
import { HealthPage } from './pages/health.js';
import { MachinesPage } from './pages/machines.js';
import { ObjectPage } from './pages/object.js';
import { ObjectsPage } from './pages/objects.js';
import { SignInPage } from './pages/sign-in.js';
import { TracePage } from './pages/trace.js';
import { TracesPage } from './pages/traces.js';
import { Pending } from './components/common.js';
import { DemoBar } from './components/demo-bar.js';
import { currentRoute, linkTo, type PageRoute, useRoute } from './route.js';

const TABS = { health: 'Health', traces: 'Traces', machines: 'Machines', objects: 'Objects' };

function Page({ route: { page, params }, session }: { route: PageRoute; session: SessionView }): VNode {
  const { txn, account = session.accounts[0], container, object } = params;
  if (page === 'machines') return <MachinesPage />;
  if (page === 'traces') return txn ? <TracePage key={txn} txn={txn} /> : <TracesPage params={params} />;
  if (page !== 'objects') return <HealthPage />;
  if (account && container && object)
    return <ObjectPage name={{ account, container, object }} hasTraces={!session.restricted} />;
  return <ObjectsPage params={{ ...params, account }} session={session} />;
}

function Console(): VNode {
  const wanted = useRoute();
  const session = useLoaded<SessionView>('session');
  const isRestricted = session.data?.restricted;
  const route = isRestricted ? { ...wanted, page: 'objects' } : wanted;
  return (
    <>
      <header class="top">
        <a class="brand" href={linkTo('health')}>
          <img src="icon.svg" alt="" />
          Apus
        </a>
        <nav aria-label="Pages">
          {Object.entries(isRestricted ? { objects: TABS.objects } : TABS).map(([page, title]) => (
            <a key={page} href={linkTo(page)} aria-current={page === route.page ? 'page' : undefined}>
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
      <main>
        {session.data ? <Page route={route} session={session.data} /> : <Pending loaded={session} />}
      </main>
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
