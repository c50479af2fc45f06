import { beforeEach, expect, it } from 'vitest';
import { redisBoard } from '../../src/protection/board.js';
import { Protection } from '../../src/protection/protection.js';
import { NOON, oneRule, testEngine } from '../support/engine.js';
import { openLink } from '../support/link.js';
import { startRedis } from '../support/redis.js';

const redis = await startRedis();
const link = await openLink(redis.url);
const REPORTS = 'weir:1:{protection}:reports';
const time = { now: NOON };
const clock = () => time.now;
beforeEach(() => redis.client.flushall());

const watching = (name, more = {}) => ({
  signals: { [name]: { errors: '50%', minSamples: 2, window: '10s', coolDown: '1min', ...more } },
  ...oneRule('1000/s', { tighten: name }),
});

function startProcess(policy) {
  const { engine, check, checks } = testEngine(policy);
  const protection = new Protection(redisBoard(link, clock), { warn() {} }, clock);
  engine.protector = protection;
  return { protection, check, checks, exchange: () => protection.exchange(engine.policy) };
}

async function pass(ms, ...processes) {
  for (const end = time.now + ms; time.now < end; time.now += 100) for (const one of processes) await one.exchange();
}

async function fail({ check, checks }, count) {
  for (let sent = 0; sent < count; sent++) await checks.report({ ticket: (await check()).ticket, status: 500 });
}

it('counts a report once, at however many replicas it is retried', async () => {
  const all = [1, 2, 3].map(() => startProcess(watching('failing')));
  const { ticket } = await all[0].check();
  await Promise.all([...all, ...all].map(({ checks }) => checks.report({ ticket, status: 500 })));
  await pass(1500, ...all);
  expect(all.map(({ protection }) => protection.isRaised('failing'))).toEqual([false, false, false]);
  await fail(all[1], 1);
  await pass(1500, ...all);
  expect(all.map(({ protection }) => protection.isRaised('failing'))).toEqual([true, true, true]);
  for (const key of await redis.client.keys('*')) expect(await redis.client.pttl(key)).toBeGreaterThan(0);
});

it('keeps a signal raised beside a process that does not know it, and for one that starts later', async () => {
  const [ours, other] = [startProcess(watching('failing')), startProcess(watching('other'))];
  await fail(ours, 2);
  await pass(30_000, other, ours);
  const later = startProcess(watching('failing'));
  await pass(100, later);
  expect([ours, later].map(({ protection }) => protection.isRaised('failing'))).toEqual([true, true]);
  await pass(45_000, other, later);
  expect(later.protection.isRaised('failing')).toBe(false);
});

it('hands a learned baseline to a process that starts later', async () => {
  const policy = { services: [{ name: 'shop' }] };
  const serve = async (one, seconds, perStep, latencyMs) => {
    for (let step = 0; step < 10 * seconds; step++) {
      for (let sent = 0; sent < perStep; sent++) {
        const { ticket } = await one.check();
        if (ticket) await one.checks.report({ ticket, latencyMs });
      }
      await pass(100, one);
    }
    return one.protection.standingOf('shop').state;
  };
  expect(await serve(startProcess(policy), 32, 1, 20)).toBe('open');
  time.now += 600_000;
  expect(await serve(startProcess(policy), 0.5, 10, 900)).toBe('cutting');
});

it('trades load and errors with a replica of version 0.1', async () => {
  const ours = startProcess({ ...watching('failing'), services: [{ name: 'shop', target: '100ms' }] });
  const shop = { offered: 90, admitted: 90, completed: 50, refused: 0, outcomes: 50, samples: 50, gauges: {} };
  const report = {
    signals: { failing: { outcomes: 9, errors: 9, seconds: 10 } },
    services: { shop: { ...shop, latency: 50 * 800, latencySquares: 50 * 800 ** 2 } },
  };
  for (let step = 0; step < 15; step++) {
    await redis.client.hset(REPORTS, 'old', `${time.now} ${JSON.stringify(report)}`);
    await ours.check();
    await pass(100, ours);
  }
  expect(ours.protection.isRaised('failing')).toBe(true);
  expect(ours.protection.standingOf('shop').state).toBe('cutting');

  const { old: _, ...posted } = await redis.client.hgetall(REPORTS);
  const { services, signals } = JSON.parse(Object.values(posted)[0].replace(/^\d+/, ''));
  expect(signals.failing).toMatchObject({ outcomes: 0, errors: 0 });
  expect(Object.keys(services.shop).sort()).toEqual(Object.keys(report.services.shop).sort());
  expect(services.shop.offered).toBeCloseTo(10, -0.5);
});
