import fc from 'fast-check';
import { expect, test } from 'vitest';
import { KeysToHash, keyHashOf } from '../../src/store/key-hash.js';

const key = fc.tuple(fc.string({ maxLength: 300, size: 'max' }), fc.string({ maxLength: 6 }));

test('a key has one hash, alone or among others', () => {
  const keys = new KeysToHash(20);
  fc.assert(
    fc.property(fc.array(key, { maxLength: 20, size: 'max' }), (list) => {
      for (const [stem, id] of list) keys.add(stem, id);
      const together = [...keys.takeHashes().subarray(0, list.length)];
      expect(together).toEqual(list.map(([stem, id]) => keyHashOf(stem, id)));
    }),
    { seed: 1 },
  );
});

test('every character of a key counts, whatever its length', () => {
  const hashes = [];
  for (let length = 1; length <= 40; length++) {
    const plain = 'a'.repeat(length);
    const changed = [...plain].map((_, place) => `${plain.slice(0, place)}b${plain.slice(place + 1)}`);
    hashes.push(...[plain, ...changed].map((text) => keyHashOf(text.slice(0, -1), text.slice(-1))));
  }
  expect(new Set(hashes).size).toBe(hashes.length);
});
