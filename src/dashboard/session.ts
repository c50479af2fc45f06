import { useLayoutEffect, useState } from 'preact/hooks';

const STORAGE_KEY = 'weir-admin-token';

export interface Session {
  token?: string;
  /** Weir refused the last token. */
  refused?: boolean;
}

let session: Session = { token: sessionStorage.getItem(STORAGE_KEY) ?? undefined };
const listeners = new Set<(session: Session) => void>();

export const currentToken = (): string | undefined => session.token;

export function setSession(next: Session): void {
  session = next;
  if (next.token) sessionStorage.setItem(STORAGE_KEY, next.token);
  else sessionStorage.removeItem(STORAGE_KEY);
  for (const listener of listeners) listener(next);
}

/** Moves the token of `#token=…` out of the address, which gets copied and shown on shared screens. */
export function takeTokenFromAddress(): void {
  if (!location.hash.startsWith('#token=')) return;
  // A token's `+` is no space.
  const token = new URLSearchParams(location.hash.slice(1).replaceAll('+', '%2B')).get('token');
  history.replaceState(null, '', location.pathname + location.search);
  if (token) setSession({ token });
}

export function useSession(): Session {
  const [current, setCurrent] = useState(session);
  useLayoutEffect(() => {
    listeners.add(setCurrent);
    return () => void listeners.delete(setCurrent);
  }, []);
  return current;
}
