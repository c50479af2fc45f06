import { useLayoutEffect, useRef } from 'preact/hooks';
import { api } from '../api.js';
import { Field, submitting } from '../controls/field.js';
import { setSession } from '../session.js';
import { useAction } from '../use-action.js';
import { Logo } from './logo.js';

export function SignIn({ refused }: { refused?: boolean }) {
  const { error, busy, run } = useAction();
  const form = useRef<HTMLFormElement>(null);
  useLayoutEffect(() => {
    document.title = 'Sign in · Weir';
    form.current?.querySelector('input')?.focus();
  }, []);

  const signIn = submitting(({ token = '' }) =>
    run(async () => {
      await api.status(token);
      setSession({ token });
    }),
  );
  const wrongToken = error ? error.status === 401 : refused && !busy;
  const problem = wrongToken ? 'Weir did not accept that token.' : error?.message;

  return (
    <main class="sign-in">
      <form ref={form} class="card" onSubmit={signIn}>
        <Logo />
        <h1>Sign in</h1>
        <p class="note">
          Use the value of <code>--admin-token</code>, or open the link that Weir printed when it started.
        </p>
        <Field label="Admin token" name="token" type="password" required aria-invalid={wrongToken} />
        {problem && (
          <p class="notice bad" role="alert">
            {problem}
          </p>
        )}
        <button type="submit" class="primary" aria-disabled={busy}>
          Sign in
        </button>
      </form>
    </main>
  );
}
