import { isSlots, type Limit } from '../store/store.js';
import { listOf, oneOrMany, readAs, section } from './fields.js';
import { parseDurationMs } from './rate.js';
import type { z } from './zod.js';

const DEFAULT_SETTLE_WITHIN = '10min';

/** An HTTP status, or a class such as `4xx`. */
export const STATUS_PATTERN = /^[1-5](?:\d\d|xx)$/;

/** Amounts by unit. */
export type Costs = Readonly<Record<string, number>>;

/** How a report settles what a rule charged. */
export interface Budget {
  readonly unit?: string;
  /** Multiplies an amount in the unit. */
  readonly weight: number;
  /** The statuses under which the charge stands. */
  readonly countIf?: readonly string[];
}

interface BudgetSpec {
  readonly unit?: string;
  readonly countIf?: { readonly status: string | string[] };
  readonly settleWithin?: string;
  readonly cost?: number;
}

function parseStatus(written: string): string {
  if (!STATUS_PATTERN.test(written.toLowerCase()))
    throw new Error('write a status, such as 401, or a class, such as 4xx');
  return written.toLowerCase();
}

export const countIfSchema: z.ZodType<NonNullable<BudgetSpec['countIf']>> = section({
  status: oneOrMany(readAs(parseStatus, { type: ['string', 'integer'] })),
});

export const budgetOf = ({ unit, countIf, cost = 1 }: BudgetSpec): Budget | undefined =>
  unit || countIf ? { unit, weight: cost, countIf: countIf && listOf(countIf.status) } : undefined;

/** A rule's limits, with what its `unit` and `countIf` make of them. */
export function withBudget(limits: Limit[], { unit, countIf, settleWithin }: BudgetSpec): Limit[] {
  if (!unit && !countIf) return limits;
  const settleMs = parseDurationMs(settleWithin ?? DEFAULT_SETTLE_WITHIN);
  return limits.map((limit) =>
    isSlots(limit) ? { ...limit, evenIfFree: Boolean(unit) } : { ...limit, unit, settleMs },
  );
}

export const costIn = (costs: Costs | undefined, unit: string): number | undefined =>
  costs && Object.hasOwn(costs, unit) ? costs[unit] : undefined;

export const fitsStatus = (patterns: readonly string[], status: number): boolean =>
  patterns.includes(`${status}`) || patterns.includes(`${Math.floor(status / 100)}xx`);
