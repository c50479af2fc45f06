import type { Blind } from './controller.js';
import type { LoadHistory } from './history.js';

// What a process admits without Redis and without outcomes, to a backend that was healthy when it was last heard of.

const LEAST_SERVED = 10;
/** Up to so many times what the backend has served, load is taken to be harmless. More is a surge. */
const HEADROOM = 1.5;
/** A healthy backend's load may follow the time of day through a long outage. */
const DOUBLING_SECONDS = 600;
const [SURGE, LASTING] = [{ ms: 2000 }, { ms: 30_000 }];

const isSurging = (served: number, history: LoadHistory): boolean =>
  history.span(SURGE).rateOf('offered') > HEADROOM * served;

/** A surge gets no headroom: the blind processes together would take more than the one that hears can give up. */
export function blindWhileOpen(mostServed: number, history: LoadHistory, now: number): Blind {
  const served = Math.max(LEAST_SERVED, mostServed);
  return { name: 'blind', since: now, served, ceiling: isSurging(served, history) ? served : HEADROOM * served };
}

export function stayBlind(state: Blind, history: LoadHistory, now: number, seconds: number): Blind {
  const { served, ceiling } = state;
  if (served === undefined || ceiling === Infinity) return { ...state, since: now };
  const lasting = isSurging(served, history) ? 0 : history.span(LASTING).rateOf('admitted');
  const risen = Math.min(lasting, served * 2 ** (seconds / DOUBLING_SECONDS));
  return blindWhileOpen(Math.max(served, risen), history, now);
}
