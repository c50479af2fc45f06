import fc from 'fast-check';
import { expect, test } from 'vitest';
import { jsonBody } from '../../src/admin/body.js';
import { readSetting } from '../../src/admin/settings.js';
import { classesIn, fromParts, toParts } from '../../src/background/instances.js';
import { LargeMap } from '../../src/background/large-map.js';
import { oneAtATime } from '../../src/background/one-at-a-time.js';
import { readPages, toPages } from '../../src/background/pages.js';
import { fromBundle, fromPieces, toBundle, toPieces } from '../../src/background/pieces.js';
import { atOnce } from '../../src/background/steps.js';
import { jsonInSteps } from '../../src/background/text.js';
import { onThread } from '../../src/background/thread.js';

const many = (item) => Array.from({ length: 1200 }, (_, index) => [`key ${index}`, index % 100 ? index : item]);
const plain = fc
  .jsonValue({ maxDepth: 2 })
  .map((value) => JSON.parse(JSON.stringify(value).replaceAll('__proto__', 'p')));
const large = fc.tuple(plain, plain).map(([one, other]) => ({
  one,
  lists: [other, many(one), undefined, many(other)],
  absent: undefined,
  record: Object.fromEntries(many(other)),
  text: 'é"'.repeat(9000),
}));

test('data comes whole out of its pieces, none of which is large', () => {
  fc.assert(
    fc.property(large, (data) => {
      const value = { ...data, map: new Map(many(data.one)), most: Infinity };
      const pieces = atOnce(toPieces(value));
      expect(atOnce(fromPieces(pieces))).toEqual(value);
      expect(Math.max(...pieces.map(({ length }) => length))).toBeLessThan(30_000);
    }),
    { seed: 1, numRuns: 10 },
  );
});

class Link {
  constructor(value) {
    this.value = value;
  }
}
const sent = (value) => atOnce(fromBundle(atOnce(toBundle(value))));

test('objects of classes come whole out of their parts', () => {
  const numbers = [0, 1, -1, 0.5, 2 ** 31 - 1, 2 ** 31, 2 ** 32, Number.NaN, Infinity];
  const root = new Link([numbers, [], new Map([[1, new Link('1')]]), null, undefined, Int32Array.of(7)]);
  root.self = root;
  const made = atOnce(fromParts(sent(toParts(root)), classesIn(root)));
  expect(made).toStrictEqual(root);
  expect(made.self).toBe(made);
});

test('the parts of many objects arrive with no long list to build, and nothing to copy', () => {
  const links = Array.from({ length: 5000 }, (_, index) => new Link(index));
  // Each length of text aligns what follows it differently.
  for (const text of ['a', 'ab', 'abc', 'abcd']) {
    const bundle = atOnce(toBundle([text, toParts(links)]));
    const [, { shapes, leaves, objects, fields }] = atOnce(fromBundle(bundle));
    expect([objects.buffer === bundle.bytes, fields.buffer === bundle.bytes]).toEqual([true, true]);
    expect([shapes, leaves].flat(3).length).toBeLessThan(10);
  }
});

test('JSON in steps is that of JSON.stringify', () => {
  fc.assert(
    fc.property(large, (data) => {
      const withMap = { ...data, record: new Map(Object.entries(data.record)) };
      expect(atOnce(jsonInSteps(withMap)).join('')).toBe(JSON.stringify(data));
    }),
    { seed: 1, numRuns: 10 },
  );
});

test.each(['', '"'])('a long string is written in steps, with its characters whole (after %j)', (start) => {
  const text = start + '🦫'.repeat(500_000);
  expect(Buffer.concat(atOnce(jsonInSteps({ text }))).equals(Buffer.from(JSON.stringify({ text })))).toBe(true);
  expect([...jsonInSteps(text)].length).toBeGreaterThan(15);
});

test('pages give their items back in order', () => {
  const items = many({ json: 'é', expiresAt: undefined });
  expect(toPages(items).length).toBeGreaterThan(1);
  expect([...readPages(toPages(items))].flat()).toEqual(items);
});

test('a large map holds what a Map holds, over several parts and with hashes in common', () => {
  const changes = fc.array(fc.tuple(fc.nat(12).map(String), fc.option(fc.nat(), { freq: 3 })), { size: 'medium' });
  fc.assert(
    fc.property(changes, (all) => {
      const [large, plain] = [new LargeMap(3, (key) => key % 8), new Map()];
      for (const [key, value] of all) {
        for (const map of [large, plain]) value === null ? map.delete(key) : map.set(key, value);
        expect([large.get(key), large.has(key), large.size]).toEqual([plain.get(key), plain.has(key), plain.size]);
      }
      expect([...large].sort()).toEqual([...plain].sort());
    }),
    { seed: 1 },
  );
});

test('a job that throws on its thread rejects, and the next one runs', async () => {
  const read = onThread('admin/settings.js', readSetting);
  const [failed, next] = await Promise.allSettled([
    read({ name: 'none', body: jsonBody('{}') }),
    read({ name: 'tier', body: { format: 'yaml', bytes: Buffer.from('tier: a') } }),
  ]);
  expect(failed.status).toBe('rejected');
  expect(next).toEqual({ status: 'fulfilled', value: { value: { tier: 'a' } } });
});

test('a job runs here when its file is gone', async () => {
  expect(await onThread('removed.js', (count) => count + 1)(1)).toBe(2);
});

test('calls during a run share the one run after it, even if the first fails', async () => {
  const runs = [];
  const run = oneAtATime(() => new Promise((resolve, reject) => runs.push({ resolve, reject })));
  const first = run();
  await new Promise(setImmediate);
  const later = [run(), run()];
  runs[0].reject(new Error('first'));
  await expect(first).rejects.toThrow('first');
  await new Promise(setImmediate);
  runs[1].resolve();
  await Promise.all(later);
  expect(runs).toHaveLength(2);
});
