import type { Limit } from '../store.js';
import type { Arithmetic } from './counter.js';

function windowEnd({ months, periodMs, offsetMs = 0 }: Limit, time: number): number {
  if (!months) return (Math.floor((time - offsetMs) / periodMs) + 1) * periodMs + offsetMs;
  const date = new Date(time);
  const sinceEpoch = (date.getUTCFullYear() - 1970) * 12 + date.getUTCMonth();
  return Date.UTC(1970, (Math.floor(sinceEpoch / months) + 1) * months);
}

export const fixedWindow: Arithmetic = {
  open(stored, limit, time) {
    return { time, used: stored && time < windowEnd(limit, stored.time) ? stored.used : 0 };
  },

  add(state, limit, amount, at) {
    if (state.time < windowEnd(limit, at)) state.used += amount;
  },

  fallsTo(state, limit) {
    return windowEnd(limit, state.time);
  },
};
