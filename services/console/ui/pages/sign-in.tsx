import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { messageOf, signIn } from '../api.js';
import { Problem } from '../components/common.js';

export function SignInPage({ onSignedIn }: { onSignedIn: () => void }): VNode {
  const [problem, setProblem] = useState('');
  const submit = (form: FormData): Promise<void> =>
    signIn(String(form.get('user')).trim(), String(form.get('key'))).then(onSignedIn, (error) =>
      setProblem(messageOf(error)),
    );
  return (
    <form
      class="card sign-in"
      onSubmit={(event) => {
        event.preventDefault();
        void submit(new FormData(event.currentTarget));
      }}
    >
      <h1 class="brand">
        <img src="icon.svg" alt="" />
        Apus console
      </h1>
      <label>
        User
        <input
          name="user"
          placeholder="account:user, or an access key's id"
          autocomplete="username"
          required
          autofocus
        />
      </label>
      <label>
        Key
        <input name="key" type="password" autocomplete="current-password" required />
      </label>
      <Problem text={problem} />
      <button class="primary">Sign in</button>
      <p class="faint">
        For admins. On the store's host, <code>apus user list --keys</code> shows their keys.
      </p>
    </form>
  );
}
