import type { Log } from '../telemetry/log.js';
import type { Logger } from './public-types.js';

type Level = keyof Log;
type Write = (level: Level, fields: object | undefined, message: string) => void;

function logTo(write: Write): Log {
  const at =
    (level: Level) =>
    (first: unknown, second?: string): void =>
      typeof first === 'string' ? write(level, undefined, first) : write(level, first as object, second!);
  return { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') };
}

const withErrors = (_key: string, value: unknown): unknown =>
  value instanceof Error ? { type: value.name, message: value.message, stack: value.stack } : value;

/** In the form of the service's own log, without loading pino for it. */
const writeWarnings: Write = (level, fields, msg) => {
  if (level !== 'warn' && level !== 'error') return;
  process.stderr.write(
    `${JSON.stringify({ level, time: Date.now(), pid: process.pid, ...fields, msg }, withErrors)}\n`,
  );
};

/** pino takes the fields first. winston, the console and most others take the message first. */
async function pass(logger: Logger, level: Level, fields: object | undefined, message: string): Promise<void> {
  const parts = fields ? [message, fields] : [message];
  if ('bindings' in logger) parts.reverse();
  await (logger[level] as ((...parts: unknown[]) => unknown) | undefined)?.(...parts);
}

/** A logger's own failure must not stop checks, so that line goes to standard error. */
export function applicationLog(logger: Logger | undefined): Log {
  if (!logger) return logTo(writeWarnings);
  return logTo((...line) => void pass(logger, ...line).catch(() => writeWarnings(...line)));
}
