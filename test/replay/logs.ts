import { Readable } from 'node:stream';
import { type ReplayOptions, replay } from '../../src/replay/replay.js';
import { NOON, policyOf } from '../support/engine.js';

/** A JSON line, so many seconds after noon. */
export const at = (seconds: number, fields: object = { path: '/' }) =>
  JSON.stringify({ time: NOON + seconds * 1000, ...fields });

export function inChunks(bytes: Buffer, size = 65_536) {
  const count = Math.ceil(bytes.length / size);
  return Readable.from(Array.from({ length: count }, (_, index) => bytes.subarray(index * size, (index + 1) * size)));
}

export const sourceOf = (open, name = 'log') => ({ name, canReopen: true, open });

export const replayLines = (lines: string[], rules: object[], options?: ReplayOptions) =>
  replay([sourceOf(() => inChunks(Buffer.from(lines.join('\n'))))], policyOf({ rules }), options);
