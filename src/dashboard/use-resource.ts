import { useEffect, useRef, useState } from 'preact/hooks';
import { type ApiError, asApiError } from './request.js';

export interface Resource<T> {
  /** The last good reply, which a failure leaves in place. */
  data?: T;
  error?: ApiError;
  reload(): void;
  /** Shows what a write replied, and drops any read that began before it. */
  replace(data: T): void;
}

/** Loads now, when `key` changes, and `everyMs` after each reply while the tab can be seen. */
export function useResource<T>(load: () => Promise<T>, everyMs: number, key?: unknown): Resource<T> {
  const [state, setState] = useState<{ data?: T; error?: ApiError }>({});
  const latestRead = useRef(0);
  const timer = useRef<number | undefined>(undefined);
  const latestLoad = useRef(load);
  latestLoad.current = load;

  function cancel() {
    latestRead.current++;
    clearTimeout(timer.current);
  }

  function schedule() {
    timer.current = setTimeout(() => (document.hidden ? schedule() : reload()), everyMs);
  }

  async function reload() {
    cancel();
    const read = latestRead.current;
    const outcome = await latestLoad.current().then(
      (data) => ({ data, error: undefined }),
      (failure) => ({ error: asApiError(failure) }),
    );
    if (read !== latestRead.current) return;
    setState((before) => ({ ...before, ...outcome }));
    schedule();
  }

  function replace(data: T) {
    cancel();
    setState({ data });
    schedule();
  }

  useEffect(() => {
    reload();
    return cancel;
  }, [key]);

  return { ...state, reload, replace };
}
