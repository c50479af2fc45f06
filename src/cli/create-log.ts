import { createRequire } from 'node:module';
import { pino } from 'pino';
import type { LOG_FORMATS, LOG_LEVELS, Log } from '../telemetry/log.js';

export function createLog(level: (typeof LOG_LEVELS)[number], format?: (typeof LOG_FORMATS)[number]): Log {
  const output = process.stdout;
  const options = { level, base: { pid: process.pid }, formatters: { level: (label: string) => ({ level: label }) } };
  if ((format ?? (output.isTTY ? 'pretty' : 'json')) === 'json') return pino(options, output);
  // Loaded late, since a server's log is mostly JSON.
  const pretty: typeof import('pino-pretty') = createRequire(import.meta.url)('pino-pretty');
  const prettify = pretty.prettyFactory({ singleLine: true, ignore: 'pid', colorize: output.isTTY === true });
  return pino(options, { write: (line) => output.write(prettify(line)) });
}
