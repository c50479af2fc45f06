import { describe, expect, it } from 'vitest';
import { levelOf } from '../../src/protection/gate.js';
import { simulation } from './simulation.js';

// The backend serves 400 requests a second, in 50 ms each.
const classes = [
  { name: 'subscriber', match: { tier: 'subscriber' }, weight: 200 },
  { name: 'guest', weight: 50 },
];
const NORMAL = { subscriber: 120, guest: 160 };
const THREEFOLD = { subscriber: 200, guest: 1000 };
const lossOf = ({ shed, offered }) => shed / offered;

describe.each([
  ['a fixed target', { target: '100ms' }, 100],
  ['a learned baseline', {}, 55],
  ['a queue', { target: '100ms', maxWait: '300ms' }, 100],
])('load control with %s', (_name, service, targetMs) => {
  it.each([1, 2])(
    'sheds nothing normally, settles at three times capacity, spares subscribers and recovers (seed %i)',
    async (seed) => {
      const { run } = simulation({ ...service, classes }, { seed });
      expect((await run(40, NORMAL)).shed).toBe(0);

      await run(12, THREEFOLD);
      const settled = await run(25, THREEFOLD);
      expect(settled.meanMs).toBeLessThan(1.5 * targetMs);
      expect(settled.use).toBeGreaterThan(0.8);
      expect(settled.share).toBeCloseTo(1 / 3, 1);
      expect(lossOf(settled.tiers.subscriber)).toBeLessThan(0.01);
      expect(settled.tiers.guest.longestWaitMs).toSatisfy((waitMs) =>
        service.maxWait ? waitMs > 250 && waitMs <= 300 : waitMs === 0,
      );

      await run(8, NORMAL);
      expect(await run(5, NORMAL)).toMatchObject({ shed: 0, share: 1 });
    },
  );
});

it('shares by weight where every class wants more', async () => {
  const { run } = simulation({ target: '100ms', classes });
  await run(15, { subscriber: 600, guest: 600 });
  const { subscriber, guest } = (await run(15, { subscriber: 600, guest: 600 })).tiers;
  expect((subscriber.offered - subscriber.shed) / (guest.offered - guest.shed)).toBeCloseTo(4, 0);
});

it('gives what a class leaves to the others', () => {
  const level = levelOf(100, [
    { weight: 4, demand: 10 },
    { weight: 2, demand: 500 },
    { weight: 1, demand: 500 },
    { weight: 9, demand: 0 },
  ]);
  expect(level).toBe(30);
});

it('lets go when outcomes stop coming', async () => {
  const { run, backend } = simulation({ target: '100ms' });
  expect((await run(12, THREEFOLD)).share).toBeLessThan(0.5);
  backend.reports = false;
  expect((await run(13, THREEFOLD)).share).toBe(1);
});

it('follows a backend that slows down, and that speeds up again', async () => {
  const { run, backend } = simulation({ target: '200ms' });
  await run(12, { guest: 600 });
  backend.serviceMs = 100;
  await run(15, { guest: 600 });
  expect(await run(10, { guest: 600 })).toSatisfy(({ meanMs, use }) => meanMs < 300 && use > 0.8);
  backend.serviceMs = 20;
  expect((await run(60, { guest: 600 })).share).toBe(1);
});

it('learns a new baseline where less load does not bring the old one back', async () => {
  const { run, backend } = simulation({});
  await run(35, { guest: 100 });
  backend.serviceMs = 80;
  expect((await run(30, { guest: 100 })).shed).toBeGreaterThan(0);
  await run(120, { guest: 100 });
  expect((await run(10, { guest: 100 })).shed).toBe(0);
});

it('cuts once for each push of a gauge, and restores when it falls', async () => {
  const { run, replicas, policy } = simulation({ target: '1s', gauges: { connections: '70%' } });
  const push = (value) => replicas[0].protector.pushGauge(policy, 'connections', value);
  await run(3, NORMAL);
  push(0.9);
  const { share } = await run(10, NORMAL);
  expect(share).toSatisfy((admitted) => admitted > 0.65 && admitted < 0.9);
  push(0.5);
  expect((await run(20, NORMAL)).share).toBe(1);
});

it('in shadow, shows the share and sheds nothing', async () => {
  expect(await simulation({ target: '100ms', shadow: true, maxWait: '1s' }).run(6, THREEFOLD)).toSatisfy(
    ({ shed, share, tiers }) => shed === 0 && share < 0.5 && tiers.guest.longestWaitMs === 0,
  );
});
