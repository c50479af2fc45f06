import type { Series } from '../../admin/views.js';

export type Totals = Record<keyof Series, number>;

/** `tone` is both a CSS class and the name of a colour in theme.css. */
export const OUTCOMES = [
  { key: 'allowed', label: 'Allowed', tone: 'allowed' },
  { key: 'denied', label: 'Denied', tone: 'denied' },
  { key: 'shadowDenied', label: 'Shadow-denied', tone: 'shadow' },
] as const;

const sum = (counts: number[]): number => counts.reduce((total, count) => total + count, 0);

export const totalsOf = ({ allowed, denied, shadowDenied }: Series): Totals => ({
  allowed: sum(allowed),
  denied: sum(denied),
  shadowDenied: sum(shadowDenied),
});
