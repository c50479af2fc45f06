import fc from 'fast-check';
import { expect, test } from 'vitest';
import { atOnce, inSlices } from '../../src/background/steps.js';
import { isQuickToCompile, regexTest } from '../../src/policy/regex.js';

const words = (count) => Array.from({ length: count }, (_, index) => `${(index * 7919).toString(36)}b`).join('|');

// One for each of re2js's ways to search.
const SLOW = [
  '\\pL{3,999}',
  '^\\pL{2,99}$',
  '^/(?P<name>a|b){1,300}/$',
  '\\bé[é-ÿ]{0,500}\\b',
  'b\\pL',
  'a{2}'.repeat(20),
  words(1000),
  `^/(${words(1000)})/`,
  `(?i)(${words(1000)})$`,
];

test.each(SLOW.map((source) => [source.slice(0, 30), source]))(
  '%s finds the same when it was compiled on the other thread',
  async (_, source) => {
    expect(isQuickToCompile(source)).toBe(false);
    const pieces = fc.constantFrom('a', 'b', 'AB', 'é', '/', ' ', '0b', '63zb', '/0b/', '/a/', 'a'.repeat(40));
    const texts = fc.sample(fc.array(pieces, { maxLength: 4 }), { seed: 1, numRuns: 500 }).map((all) => all.join(''));
    for (const ignoreCase of [false, true]) {
      const expected = texts.map(atOnce(regexTest(source, ignoreCase)));
      expect(texts.map(await inSlices(regexTest(source, ignoreCase)))).toEqual(expected);
      if (!source.includes('\\b')) expect(new Set(expected).size).toBe(2);
    }
  },
);

test('refuses a slow expression with the same words on either thread', async () => {
  const message = 'missing closing ): `(\\pL{1,999}`';
  expect(() => atOnce(regexTest('(\\pL{1,999}'))).toThrow(message);
  await expect(inSlices(regexTest('(\\pL{1,999}'))).rejects.toThrow(message);
});

test.each(['^/v[0-9]+/users/[a-z0-9]{1,64}$', '(?i)bot|crawler', '^/café/'])('%s needs no thread', (source) => {
  expect(isQuickToCompile(source)).toBe(true);
});
