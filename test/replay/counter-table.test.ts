import fc from 'fast-check';
import { expect, test } from 'vitest';
import { withBudget } from '../../src/policy/budget.js';
import { compileLimits } from '../../src/policy/limit.js';
import { CounterTable } from '../../src/replay/counter-table.js';
import { decide } from '../../src/store/memory/decide.js';
import { MemoryStore } from '../../src/store/memory/memory-store.js';
import { NOON } from '../support/engine.js';

const TERMS = [
  compileLimits('3/10s'),
  compileLimits({ rate: '100/min', burst: 4 }),
  compileLimits({ algorithm: 'fixed-window', rate: '5/min' }),
  withBudget(compileLimits({ algorithm: 'token-bucket', rate: '6/min' }), { unit: 'tokens' }),
].map((limits) => ({ limits, shadow: false }));

const checkOf = (subject, rule, cost = 1) => ({
  claims: [{ stem: `{${subject}}:${rule}:`, terms: TERMS[rule], cost }],
  mode: cost < 0 ? 'adjust' : 'check',
  maxDelayMs: 0,
});

function tableOf(maxCounters) {
  const clock = { now: NOON };
  const counters = new CounterTable(() => clock.now, maxCounters);
  return { clock, counters, decide: (check) => decide({ counters }, check, clock.now) };
}

test('the table gives the verdicts of the memory store, while it grows and drops what has expired', () => {
  const { clock, counters, decide } = tableOf(1e6);
  const memory = new MemoryStore(() => clock.now, 1e6);
  const step = fc.record({
    subject: fc.oneof(fc.nat(5), fc.nat(300), fc.noBias(fc.nat(1e6))),
    rule: fc.nat(TERMS.length - 1),
    cost: fc.constantFrom(1, 1, 1, 2, 0, -1),
    afterMs: fc.nat(3),
  });
  const differing = fc.sample(step, { seed: 1, numRuns: 80_000 }).filter(({ subject, rule, cost, afterMs }) => {
    clock.now += afterMs;
    const check = checkOf(subject, rule, cost);
    return JSON.stringify(decide(check)) !== JSON.stringify(memory.decideAt(check, clock.now));
  });
  expect(differing).toEqual([]);
  expect(counters.hasEvicted).toBe(false);
});

test('past its cap, it keeps a subject that is still being denied, and forgets the idle ones', () => {
  const { counters, decide } = tableOf(100);
  for (const subject of ['idle', 'busy']) decide(checkOf(subject, 0, 3));
  for (let passer = 0; passer < 1000; passer++) {
    decide(checkOf(passer, 0));
    expect(decide(checkOf('busy', 0)).allowed).toBe(false);
  }
  expect(counters.hasEvicted).toBe(true);
  expect(decide(checkOf('idle', 0)).allowed).toBe(true);
});
