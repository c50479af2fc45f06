import { constants, gunzipSync, gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { MAX_LINE_BYTES } from '../../src/replay/lines.js';
import { replay } from '../../src/replay/replay.js';
import { oneRule, policyOf } from '../support/engine.js';
import { at, inChunks, sourceOf } from './logs.js';

const policy = policyOf(oneRule('1/min', { by: 'user' }));
const run = (bytes: Buffer, chunkSize?: number) => replay([sourceOf(() => inChunks(bytes, chunkSize))], policy);
const TEXT = [at(0, { user: 'josé' }), at(1, { user: 'josè' }), '', 'junk', at(2, { user: 'josé' }), ''].join('\n');

test.each<[string, Buffer]>([
  ['a byte-order mark', Buffer.from(`\ufeff${TEXT}`)],
  ['CRLF', Buffer.from(TEXT.replaceAll('\n', '\r\n'))],
  ['CR', Buffer.from(TEXT.replaceAll('\n', '\r'))],
  ['no last newline', Buffer.from(TEXT.trimEnd())],
  ['UTF-16LE', Buffer.from(`\ufeff${TEXT}`, 'utf16le')],
  ['UTF-16BE with no mark', Buffer.from(TEXT, 'utf16le').swap16()],
  ['Latin-1', Buffer.from(TEXT, 'latin1')],
  ['the hole of a rotation', Buffer.from('\0'.repeat(100) + TEXT)],
  ['gzip', gzipSync(TEXT)],
  ['UTF-16 in gzip', gzipSync(Buffer.from(TEXT, 'utf16le'))],
  ['gzip members', Buffer.concat([gzipSync(TEXT.slice(0, 50)), gzipSync(''), gzipSync(TEXT.slice(50))])],
  ['padded gzip', Buffer.concat([gzipSync(TEXT), Buffer.alloc(20)])],
])('%s reads like a clean file, in chunks of any size', async (_name, bytes) => {
  const clean = await run(Buffer.from(TEXT));
  expect(clean).toMatchObject({ lines: 5, requests: 3, denied: 1, unreadable: { count: 1, first: [{ line: 4 }] } });
  for (const chunkSize of [1, 7, 65_536]) expect(await run(bytes, chunkSize)).toEqual(clean);
});

test('a line that is too long is left out, and the next is read', async () => {
  const longest = at(0).padEnd(MAX_LINE_BYTES);
  const report = await run(Buffer.from([longest, `${longest} `, longest.repeat(3), at(1)].join('\n')));
  expect(report).toMatchObject({
    requests: 2,
    unreadable: { first: [{ line: 2, reason: 'longer than 256 KiB' }, { line: 3 }] },
  });
});

test('a truncated gzip loses no line that it holds', async () => {
  const whole = gzipSync(Array.from({ length: 9000 }, (_, index) => at(index, { user: `${index}` })).join('\n'));
  const cut = whole.subarray(0, whole.length >> 1);
  const held = gunzipSync(cut, { finishFlush: constants.Z_SYNC_FLUSH }).toString().match(/}/g)!.length;
  expect(await run(cut)).toMatchObject({ requests: held, error: 'the gzip data is cut short' });
});

test('damage after a good member is named', async () => {
  const good = gzipSync(TEXT);
  const report = await run(Buffer.concat([good, Buffer.from('junk'.repeat(100))]), good.length);
  expect(report).toMatchObject({ requests: 3, error: expect.stringContaining('damaged') });
});

test('another compression is named', async () => {
  await expect(run(Buffer.from('28b52ffd0000', 'hex'))).rejects.toThrow('compressed with zstd');
});

test('rotated files follow each other, and those of replicas interleave, whatever order they are named in', async () => {
  const file = (name, first, step, pack = (text) => Buffer.from(text)) => {
    const lines = Array.from({ length: 20_000 }, (_, index) => at(first + index * step));
    const bytes = pack([...lines, 'junk'].join('\n'));
    return sourceOf(() => inChunks(bytes), name);
  };
  const files = [file('new', 60_000, 1), file('a.gz', 0, 3, gzipSync), file('b', 1, 3), file('c', 2, 3)];
  const report = await replay(files, policyOf(oneRule('1/s')));
  expect(report).toMatchObject({ requests: 80_000, denied: 0, late: { count: 0 }, formats: { JSON: 80_000 } });
  expect(report.unreadable.first.at(-1)).toMatchObject({ file: 'new', line: 20_001 });
});

test('a broken file is named, and the others are read', async () => {
  const cut = sourceOf(() => inChunks(gzipSync(TEXT).subarray(0, -4)), 'old.gz');
  const report = await replay([sourceOf(() => inChunks(Buffer.from(at(9)))), cut], policy);
  expect(report).toMatchObject({
    requests: 4,
    error: 'old.gz: the gzip data is cut short',
    attributes: { user: 3, path: 1, ip: 0 },
  });
});

test('a file that ends inside a line that its runtime cut up says so', async () => {
  const { unreadable } = await run(Buffer.from(`${at(0)}\n2031-01-15T12:00:07Z stdout P {"time":`));
  expect(unreadable).toMatchObject({ count: 1, first: [{ line: 2, reason: expect.stringContaining('cut short') }] });
});
