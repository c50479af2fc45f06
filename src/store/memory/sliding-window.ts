import type { Limit } from '../store.js';
import type { Arithmetic, Counter } from './counter.js';

export const SLICES = 64;

export interface Window extends Counter {
  /** Time of the last hit, count, time, count…, oldest first. States share a log until one of them changes it. */
  log: number[];
}

export const sliceOf = (time: number, periodMs: number): number => Math.floor((time * SLICES) / periodMs);

/** A window touches at most 65 slices, so a longer log has two neighbours that can merge. */
function compact(log: number[], periodMs: number): void {
  let index = 0;
  while (sliceOf(log[index]!, periodMs) !== sliceOf(log[index + 2]!, periodMs)) index += 2;
  log.splice(index, 4, log[index + 2]!, log[index + 1]! + log[index + 3]!);
}

/** Takes from the entry that holds the hits of `at`, then from older ones. */
function refund(state: Window, amount: number, at: number): void {
  const log = state.log.slice();
  state.log = log;
  let index = log.length - 2;
  while (index > 0 && log[index - 2]! >= at) index -= 2;
  for (let owed = amount; owed > 0 && index >= 0; index -= 2) {
    const taken = Math.min(owed, log[index + 1]!);
    owed -= taken;
    state.used -= taken;
    log[index + 1]! -= taken;
    if (log[index + 1] === 0) log.splice(index, 2);
  }
}

const sharesEntry = ({ count, periodMs }: Limit, one: number, other: number): boolean =>
  one === other || (count > SLICES && sliceOf(one, periodMs) === sliceOf(other, periodMs));

/** Adds hits that are older than the newest entry, in their place. */
function inserted(log: number[], limit: Limit, amount: number, at: number): number[] {
  let index = 0;
  while (log[index]! < at) index += 2;
  return sharesEntry(limit, at, log[index]!)
    ? log.with(index + 1, log[index + 1]! + amount)
    : log.toSpliced(index, 0, at, amount);
}

export const slidingWindow: Arithmetic<Window> = {
  open(stored, limit, time) {
    if (!stored) return { time, used: 0, log: [] };
    let { used } = stored;
    let first = 0;
    for (; used > 0 && stored.log[first]! + limit.periodMs <= time; first += 2) used -= stored.log[first + 1]!;
    return { time, used, log: first > 0 ? stored.log.slice(first) : stored.log };
  },

  add(state, limit, amount, at) {
    const { periodMs } = limit;
    if (at + periodMs <= state.time) return;
    if (amount < 0) return refund(state, -amount, at);
    const { log } = state;
    const newest = log.length > 0 ? log[log.length - 2]! : -1;
    // A copy of the exact size: push would leave spare room in every stored log.
    if (at < newest) state.log = inserted(log, limit, amount, at);
    else if (sharesEntry(limit, at, newest)) state.log = log.toSpliced(-2, 2, at, log[log.length - 1]! + amount);
    else state.log = log.toSpliced(log.length, 0, at, amount);
    state.used += amount;
    if (state.log.length > 2 * (SLICES + 1)) compact(state.log, periodMs);
  },

  fallsTo({ log, used }, limit, target) {
    if (target === 0) return log[log.length - 2]! + limit.periodMs;
    let index = 0;
    for (let left = used - log[1]!; left > target; left -= log[index + 1]!) index += 2;
    return log[index]! + limit.periodMs;
  },
};
