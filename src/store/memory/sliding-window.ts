import type { Limit } from '../store.js';
import type { Arithmetic, Counter } from './counter.js';

export const SLICES = 64;

/** Time of the last hit, count, time, count…, oldest first. */
type Log = readonly number[];

/** The log's newest entry stands apart, since most hits change only that one, and most windows have no other. */
export interface Window extends Counter {
  newestAt: number;
  /** 0 in an empty window. */
  newestCount: number;
  /** Never changed in place, so states share it. */
  older: Log;
}

export const NO_ENTRIES: Log = [];

export const sliceOf = (time: number, periodMs: number): number => Math.floor((time * SLICES) / periodMs);

/** A copy of the exact size: push would leave spare room in every stored log. */
export function logOf({ older, newestAt, newestCount }: Window): number[] {
  if (older.length > 0) return older.toSpliced(older.length, 0, newestAt, newestCount);
  return newestCount > 0 ? [newestAt, newestCount] : [];
}

function setLog(state: Window, log: Log): void {
  state.newestAt = log.at(-2) ?? 0;
  state.newestCount = log.at(-1) ?? 0;
  state.older = log.slice(0, -2);
}

/** A window touches at most 65 slices, so a longer log has two neighbours that can merge. */
function compacted(log: Log, periodMs: number): Log {
  let index = 0;
  while (sliceOf(log[index]!, periodMs) !== sliceOf(log[index + 2]!, periodMs)) index += 2;
  return log.toSpliced(index, 4, log[index + 2]!, log[index + 1]! + log[index + 3]!);
}

/** Takes from the entry that holds the hits of `at`, then from older ones. */
function refund(state: Window, amount: number, at: number): void {
  const log = logOf(state);
  let index = log.length - 2;
  while (index > 0 && log[index - 2]! >= at) index -= 2;
  for (let owed = amount; owed > 0 && index >= 0; index -= 2) {
    const taken = Math.min(owed, log[index + 1]!);
    owed -= taken;
    state.used -= taken;
    log[index + 1]! -= taken;
    if (log[index + 1] === 0) log.splice(index, 2);
  }
  setLog(state, log);
}

const sharesEntry = ({ count, periodMs }: Limit, one: number, other: number): boolean =>
  one === other || (count > SLICES && sliceOf(one, periodMs) === sliceOf(other, periodMs));

/** Adds hits that are older than the newest entry, in their place. */
function inserted(log: Log, limit: Limit, amount: number, at: number): Log {
  let index = 0;
  while (log[index]! < at) index += 2;
  return sharesEntry(limit, at, log[index]!)
    ? log.with(index + 1, log[index + 1]! + amount)
    : log.toSpliced(index, 0, at, amount);
}

function append(state: Window, limit: Limit, amount: number, at: number): void {
  if (state.newestCount > 0 && !sharesEntry(limit, at, state.newestAt)) {
    state.older = logOf(state);
    state.newestCount = 0;
  }
  state.newestAt = at;
  state.newestCount += amount;
}

export const slidingWindow: Arithmetic<Window> = {
  open(stored, { periodMs }, time) {
    if (!stored || stored.newestAt + periodMs <= time)
      return { time, used: 0, newestAt: 0, newestCount: 0, older: NO_ENTRIES };
    const { newestAt, newestCount, older } = stored;
    let { used } = stored;
    let first = 0;
    for (; first < older.length && older[first]! + periodMs <= time; first += 2) used -= older[first + 1]!;
    return { time, used, newestAt, newestCount, older: first > 0 ? older.slice(first) : older };
  },

  add(state, limit, amount, at) {
    const { periodMs } = limit;
    if (at + periodMs <= state.time) return;
    if (amount < 0) return refund(state, -amount, at);
    if (at < state.newestAt) setLog(state, inserted(logOf(state), limit, amount, at));
    else append(state, limit, amount, at);
    state.used += amount;
    if (state.older.length > 2 * SLICES) setLog(state, compacted(logOf(state), periodMs));
  },

  fallsTo({ used, newestAt, newestCount, older }, { periodMs }, target) {
    if (newestCount > target) return newestAt + periodMs;
    let index = 0;
    for (let left = used - older[1]!; left > target; left -= older[index + 1]!) index += 2;
    return older[index]! + periodMs;
  },
};
