import { useState } from 'preact/hooks';
import { type ApiError, asApiError } from './request.js';

export interface Action {
  busy: boolean;
  error?: ApiError;
  /** What the last run said that it did. */
  done?: string;
  run(work: () => Promise<string> | Promise<void>): Promise<void>;
}

/** One write at a time, and how it ended. Buttons stay enabled meanwhile, since a disabled one loses the focus. */
export function useAction(): Action {
  const [state, setState] = useState<Omit<Action, 'run'>>({ busy: false });
  return {
    ...state,
    async run(work) {
      if (state.busy) return;
      setState({ busy: true });
      try {
        setState({ busy: false, done: (await work()) ?? undefined });
      } catch (failure) {
        setState({ busy: false, error: asApiError(failure) });
      }
    },
  };
}
