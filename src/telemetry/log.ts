import type { Logger } from 'pino';

export const LOG_LEVELS = ['debug', 'info', 'warn', 'error', 'silent'] as const;
export const LOG_FORMATS = ['json', 'pretty'] as const;

export type Log = Pick<Logger, 'debug' | 'info' | 'warn' | 'error'>;

const QUIET_MS = 10_000;

/** Passes one event on and then only counts for a while, so that a fault in every check is not a line for every check. */
export function throttled<Event>(write: (event: Event, suppressed: number) => void): (event: Event) => void {
  let quietUntil = 0;
  let suppressed = 0;
  return (event) => {
    if (performance.now() < quietUntil) {
      suppressed++;
      return;
    }
    write(event, suppressed);
    quietUntil = performance.now() + QUIET_MS;
    suppressed = 0;
  };
}
