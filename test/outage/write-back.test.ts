import { expect, it } from 'vitest';
import { compileLimits } from '../../src/policy/limit.js';
import { Fallback } from '../../src/store/failover/fallback.js';
import { Journal } from '../../src/store/failover/journal.js';
import { WriteBack } from '../../src/store/failover/write-back.js';
import { Unavailable } from '../../src/store/store.js';

const [limit] = compileLimits('1000/hour');

it.each(['during', 'after'])('lets refunds that come %s a failed write-back cancel their charges', async (when) => {
  const journal = new Journal(100);
  const route = { reaches: () => true, send: () => Promise.reject(new Unavailable('cut')), now: () => 9 };
  const adjust = (times, amount) => times.forEach((at) => void journal.adjust('a', limit, { at, amount }, 9));
  adjust([1, 2, 3, 4], 1);

  new WriteBack(journal, new Fallback(100, () => 1), route).aheadOf({
    claims: [{ stem: 'a', terms: { limits: [limit] } }],
  });
  if (when === 'after') await new Promise(setImmediate);
  adjust([1, 2, 3], -1);
  await new Promise(setImmediate);

  expect(journal.take(`a${limit.id}`, 9).map(({ claims }) => claims[0].cost)).toEqual([1]);
});
