import type { IncomingMessage } from 'node:http';
import { checkSchema, parseInput } from '../input.js';
import { reporters, warn } from './reporter.js';

/**
 * Gives what a request really cost, in place of what `identify` reserved. It may come before or after the response ends.
 * It never throws, since the work is done by then.
 *
 * @example
 * reportCosts(request, { tokens: answer.usage.total_tokens });
 */
export function reportCosts(
  request: IncomingMessage | { raw: IncomingMessage },
  costs: Record<string, number | bigint | null | undefined>,
): void {
  try {
    const known = Object.entries(costs).filter(([, cost]) => cost !== undefined && cost !== null);
    const whole = known.map(([unit, cost]) => [
      unit,
      typeof cost === 'number' || typeof cost === 'bigint' ? Math.ceil(Number(cost)) : cost,
    ]);
    const checked = parseInput(checkSchema, { costs: Object.fromEntries(whole) }).costs!;
    const own = reporters.get(request) ?? ('raw' in request ? reporters.get(request.raw) : undefined);
    for (const reporter of own ?? []) reporter.addCosts(checked);
  } catch (error) {
    warn(error as Error);
  }
}
