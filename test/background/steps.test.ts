import fc from 'fast-check';
import { expect, test } from 'vitest';
import { atOnce, inSlices, mapInSteps, restWhile, sortInSteps } from '../../src/background/steps.js';

test('sorts as toSorted does, keeping the order of equals', () => {
  fc.assert(
    fc.property(fc.array(fc.nat(50), { maxLength: 3000, size: 'max' }), (keys) => {
      const items = keys.map((key, index) => ({ key, index }));
      const byKey = (a, b) => a.key - b.key;
      expect(atOnce(sortInSteps(items, byKey))).toEqual(items.toSorted(byKey));
    }),
    { seed: 1, numRuns: 20 },
  );
});

test('lets the event loop run while several pieces of work are unfinished', async () => {
  let turns = 0;
  const count = () => ++turns < 5 && setImmediate(count);
  count();
  function* untilFiveTurns(name) {
    while (turns < 5) yield;
    return name;
  }
  expect(await Promise.all(['a', 'b'].map((name) => inSlices(untilFiveTurns(name))))).toEqual(['a', 'b']);
});

test('starts no slice while it is told to rest', async () => {
  let asked = 0;
  restWhile(() => ++asked < 4);
  function* untilAsked() {
    while (asked === 0) yield;
    return asked;
  }
  expect(await inSlices(untilAsked())).toBe(4);
});

test('rejects with what a step throws, and goes on with other work', async () => {
  const failing = inSlices(mapInSteps(['{'], (text) => JSON.parse(text)));
  const other = inSlices(mapInSteps(['1', '2'], Number));
  await expect(failing).rejects.toThrow(SyntaxError);
  expect(await other).toEqual([1, 2]);
});
