import type { VNode } from 'preact';
import { Problem } from '../components/common.js';
import { useAction, valueOf } from '../components/forms.js';
import { signIn } from '../session.js';

/** `notice` says why the last session ended, if the user needs to know. */
export function SignInPage({ notice }: { notice: string | undefined }): VNode {
  const { error, run } = useAction();
  const submit = (form: FormData): Promise<boolean> =>
    run(() => signIn(valueOf(form, 'user').trim(), valueOf(form, 'key')));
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
      <Problem text={error ?? notice} tone={error ? 'bad' : 'warn'} />
      <button class="primary">Sign in</button>
      <p class="faint">
        For admins. On the store's host, <code>apus user list --keys</code> shows their keys.
      </p>
    </form>
  );
}
