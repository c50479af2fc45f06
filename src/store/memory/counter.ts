import type { Limit } from '../store.js';

/** One subject's state for one limit. */
export interface Counter {
  /** The latest time that the counter has seen. It never moves back. */
  time: number;
  used: number;
}

/** An algorithm. Each has a twin in `lua/`, and a property test holds the two equal. */
export interface Arithmetic<State extends Counter = Counter> {
  /** A private copy of the stored state, brought forward to `time`. */
  open(stored: State | undefined, limit: Limit, time: number): State;
  /** Charges a positive amount, or refunds a negative one no larger than `used`, as of the moment `at`. */
  add(state: State, limit: Limit, amount: number, at: number): void;
  /** The moment when no more than `target` is in use, given that more is in use now. */
  fallsTo(state: State, limit: Limit, target: number): number;
}

/** What five bytes hold in Redis. An overdraft stops here. */
const MAX_USED = 2 ** 40 - 1;

/** As much of a charge or a refund as a counter can take. */
export const changeWithin = ({ used }: Counter, amount: number): number =>
  Math.max(-used, Math.min(amount, MAX_USED - used));

type MayHaveLog = Counter & { readonly older?: readonly number[]; readonly charges?: MayHaveLog };

/** A long log counts as a key for each 16 entries, so that a cap on keys bounds bytes too. */
export function weightOf(state: MayHaveLog): number {
  const { older } = state.charges ?? state;
  return older ? 1 + ((older.length + 2) >> 5) : 1;
}
