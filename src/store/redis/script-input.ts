import { turnsAround } from '../calendar.js';
import { holdsAt } from '../charges.js';
import { logMsOf } from '../memory/reserving-bucket.js';
import { ALGORITHMS, amountFor, type Check, type Clock, type Limit, receiptMsOf } from '../store.js';

// The numbers that `lua/decide.lua` reads. The order of these lists and fields is the script's.

const MODES: readonly Check['mode'][] = ['check', 'dry-run', 'adjust', 'hold', 'release'];
const NONE = -1;
export const DOUBLE_BYTES = 8;

export const viewOf = ({ buffer, byteOffset, length }: Buffer): DataView => new DataView(buffer, byteOffset, length);

export const hasReceipt = ({ hold, mode }: Check, limit: Limit, cost: number): boolean =>
  hold !== undefined && (mode === 'hold' || mode === 'release' || holdsAt(limit, cost));

/** Adds all of a check but its subjects. The clock need only be within a day of Redis's. */
export function writeForm(numbers: number[], check: Check, clock: Clock): void {
  const { mode, at, maxDelayMs, hold, claims, used, usedAt } = check;
  let limitCount = 0;
  for (const { terms } of claims) limitCount += terms.limits.length;
  numbers.push(
    MODES.indexOf(mode) + 1,
    at ?? NONE,
    maxDelayMs,
    hold?.unconfirmed ? 1 : 0,
    used ?? 0,
    usedAt ?? NONE,
    limitCount,
  );
  for (let claim = 0; claim < claims.length; claim++) {
    const { terms, cost } = claims[claim]!;
    for (const limit of terms.limits) {
      numbers.push(
        ALGORITHMS.indexOf(limit.algorithm) + 1,
        limit.count,
        limit.periodMs,
        limit.size,
        limit.queue ?? 0,
        limit.stepwise ? 1 : 0,
        limit.months ?? 0,
        limit.offsetMs ?? 0,
        limit.timezone ? 1 : 0,
        logMsOf(limit),
        claim,
        terms.shadow ? 1 : 0,
        limit.role === 'penalty' ? 1 : 0,
        hasReceipt(check, limit, cost) ? receiptMsOf(limit) : 0,
        amountFor(limit, cost, mode),
      );
      if (limit.timezone) numbers.push(...turnsAround(limit, clock()));
    }
  }
}

/** The short input for a check with one counter; or none, if the check needs more than that can say. */
export function loneCounterOf({ claims, mode, at }: Check): number[] | undefined {
  const { terms, cost } = claims[0]!;
  const { algorithm, role, count, periodMs, size, queue, stepwise, months, offsetMs, timezone, settleMs } =
    terms.limits[0]!;
  const room = mode === 'adjust' ? Infinity : size - Math.max(cost, 1);
  const isPlain = mode === 'adjust' ? at === undefined : mode === 'check' && !queue && !terms.shadow && room >= 0;
  if (!isPlain || role !== 'quota' || timezone || settleMs) return undefined;
  const limit = [count, periodMs, size, stepwise ? 1 : 0, months ?? 0, offsetMs ?? 0];
  return [ALGORITHMS.indexOf(algorithm) + 1, ...limit, cost, room];
}

export function toInput(
  now: number | undefined,
  deadline: number | undefined,
  isLone: boolean,
  numbers: readonly number[],
): Buffer {
  const input = Buffer.allocUnsafe(DOUBLE_BYTES * (3 + numbers.length));
  const view = viewOf(input);
  view.setFloat64(0, now ?? NONE, true);
  view.setFloat64(DOUBLE_BYTES, deadline ?? NONE, true);
  view.setFloat64(2 * DOUBLE_BYTES, isLone ? 1 : 0, true);
  for (let index = 0; index < numbers.length; index++)
    view.setFloat64((3 + index) * DOUBLE_BYTES, numbers[index]!, true);
  return input;
}
