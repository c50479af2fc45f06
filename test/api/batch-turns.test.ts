import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { BatchTurns } from '../../src/api/batch-turns.js';
import { oneRule, testEngine } from '../support/engine.js';

beforeEach(() => vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] }));
afterEach(() => vi.useRealTimers());

const nextTurn = () => new Promise(setImmediate);

/** Batches that end when the test says so. */
function batchesOf(...sizes) {
  const turns = new BatchTurns();
  const started = [];
  const results = sizes.map((size, index) =>
    turns.run(size, () => new Promise((resolve, reject) => started.push({ index, resolve, reject }))),
  );
  return { turns, started, results, order: () => started.map(({ index }) => index) };
}

it('starts a waiting batch when an earlier one ends or fails, in order', async () => {
  const { turns, started, results, order } = batchesOf(1000, 1000, 1000, 1, 1000, 1);
  vi.advanceTimersByTime(49);
  await nextTurn();
  expect([order(), turns.waitingChecks]).toEqual([[0, 1], 2002]);
  started[1].resolve('decided');
  expect(await results[1]).toBe('decided');
  expect(order()).toEqual([0, 1, 2]);
  started[0].reject(new Error('failed'));
  await expect(results[0]).rejects.toThrow('failed');
  expect([order(), turns.waitingChecks]).toEqual([[0, 1, 2, 3, 4], 1]);
  vi.advanceTimersByTime(1);
  expect(turns.waitingChecks).toBe(0);
});

it('keeps no batch waiting for over 50 ms, and starts each once', async () => {
  const { turns, started, results, order } = batchesOf(1000, 1000, 1, 1);
  vi.advanceTimersByTime(50);
  await nextTurn();
  expect([order(), turns.waitingChecks]).toEqual([[0, 1, 2, 3], 0]);
  for (const { resolve } of started) resolve();
  await Promise.all(results);
  expect([order(), turns.waitingChecks]).toEqual([[0, 1, 2, 3], 0]);
});

it('counts waiting batches towards the limit on checks in flight, and decides each once', async () => {
  const { checks } = testEngine(oneRule('15000/hour'));
  const send = () => checks.batchInTurn({ checks: Array(1000).fill({}) });
  const sent = Array.from({ length: 20 }, send);
  expect(send).toThrow('Over 20000 checks');
  const allowed = (await Promise.all(sent)).flat().map((decision) => decision.allowed);
  expect([allowed.lastIndexOf(true), allowed.indexOf(false)]).toEqual([14_999, 15_000]);
  expect(await send()).toHaveLength(1000);
});
