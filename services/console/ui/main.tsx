import { render, type VNode } from 'preact';
import { useState } from 'preact/hooks';
import { plural } from '#tracing/words';
import type { SessionView } from '../views.js';
import { useLoaded } from './api.js';
import { pagesOf } from './pages.js';
import { SignInPage } from './pages/sign-in.js';
import { Pending, Problem } from './components/common.js';
import { DemoBar } from './components/demo-bar.js';
import { Confirm } from './components/dialog.js';
import { linkTo, useRoute } from './route.js';
import { followSignInLink, signOut, useSession } from './session.js';
import { UploadPanel } from './uploads/panel.js';
import { uploads } from './uploads/queue.js';

function SignOutButton(): VNode {
  const [unfinished, setUnfinished] = useState(0);
  return (
    <>
      <button
        class="quiet"
        onClick={() => (uploads.unfinished > 0 ? setUnfinished(uploads.unfinished) : void signOut())}
      >
        Sign out
      </button>
      {unfinished > 0 && (
        <Confirm
          title="Sign out?"
          submit="Sign out"
          danger
          onSubmit={signOut}
          onClose={() => setUnfinished(0)}
        >
          <p>That cancels the upload of {plural(unfinished, 'file')}.</p>
        </Confirm>
      )}
    </>
  );
}

function Console({ notice }: { notice: string | undefined }): VNode {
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
        <SignOutButton />
      </header>
      {session.data?.demo && <DemoBar />}
      <main>
        <Problem tone="warn" text={notice} />
        {session.data ? shown?.render(wanted.params, session.data) : <Pending loaded={session} />}{' '}
        <UploadPanel />
      </main>
    </>
  );
}

function App(): VNode {
  const { token, notice } = useSession();
  // The key drops all that the pages hold when another session begins.
  return token ? <Console key={token} notice={notice} /> : <SignInPage notice={notice} />;
}

// A link that is opened in a tab which shows the console already changes only the part after the #.
addEventListener('hashchange', () => void followSignInLink());
await followSignInLink();
render(<App />, document.body);
