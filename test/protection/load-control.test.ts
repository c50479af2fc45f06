import { describe, expect, it } from 'vitest';
import { levelOf } from '../../src/protection/gate.js';
import { classes, describeOverloads, times } from './overloads.js';
import { DIRECT, ENVOY, simulation } from './simulation.js';

// Unless a test says otherwise, the backend serves 50 requests a second, in 40 ms each.
// `npm run test:slow` runs the cases of `overloads.ts` on many more seeds.
describeOverloads([1]);

/** For a figure that a few requests decide, so that one run says little. */
async function meanOverSeeds(figureOf) {
  const SEEDS = 10;
  let sum = 0;
  for (let seed = 1; seed <= SEEDS; seed++) sum += await figureOf(seed);
  return sum / SEEDS;
}

describe('at the onset of six times the capacity, with clients that give up after a second', () => {
  it.each([
    ['the middleware', { replicas: 1, delivery: DIRECT }],
    ['Envoy', { delivery: ENVOY }],
  ])('%s serves over 99 in 100 subscribers of the first ten seconds', async (_name, options) => {
    const served = await meanOverSeeds(async (seed) => {
      const { run } = await simulation({ target: '100ms', classes }, { seed, patienceMs: 1000, ...options });
      await run(3, times(0.5));
      return (await run(10, times(6))).served('subscriber');
    });
    expect(served).toBeGreaterThan(0.99);
  });

  it('brakes a backend that has room only until its outcomes show that', async () => {
    const { run, world } = await simulation({ target: '100ms' }, { workers: 40, noise: 'none', delivery: ENVOY });
    await run(3, times(0.5));
    world.serviceMs = 60;
    await run(0.3, times(0.5));
    const states = new Set();
    for (let step = 0; step < 20; step++) states.add((await run(0.025, times(6))).state);
    expect(states).toEqual(new Set(['open', 'braking']));
    expect(await run(3, times(6))).toMatchObject({ state: 'open', shed: 0 });
  });
});

it('sheds nothing of bursts whose queue stays within a generous target', async () => {
  const { run } = await simulation({ target: '1s' }, { workers: 8, delivery: ENVOY });
  for (let bursts = 0; bursts < 3; bursts++) {
    await run(6, { guest: 5 });
    expect((await run(0.25, { guest: 600 })).shed).toBe(0);
  }
});

describe('a large backend', () => {
  const LARGE = { workers: 20, serviceMs: 50 };
  const [NORMAL, THREEFOLD] = [
    { subscriber: 120, guest: 160 },
    { subscriber: 200, guest: 1000 },
  ];

  it.each([
    ['a fixed target', { target: '100ms' }, 100],
    ['a learned baseline', {}, 55],
    ['a queue', { target: '100ms', maxWait: '300ms' }, 100],
  ])(
    'with %s loses nothing normally, settles at three times capacity, and recovers',
    async (_name, service, targetMs) => {
      const { run } = await simulation({ ...service, classes }, LARGE);
      expect((await run(service.target ? 5 : 35, NORMAL)).shed).toBe(0);

      await run(5, THREEFOLD);
      const settled = await run(10, THREEFOLD);
      expect(settled.meanMs).toBeLessThan(1.25 * targetMs);
      expect(settled.use).toBeGreaterThan(0.8);
      expect(settled.share).toBeCloseTo(1 / 3, 1);
      expect(settled.admitted('subscriber')).toBeGreaterThan(0.99);
      expect(settled.longestWaitMs).toSatisfy((waitMs) =>
        service.maxWait ? waitMs > 250 && waitMs <= 300 : waitMs === 0,
      );

      await run(8, NORMAL);
      expect(await run(5, NORMAL)).toMatchObject({ shed: 0, share: 1, state: 'open' });
    },
  );

  it('lets a burst wait for all of maxWait, but not a class that stays over its share', async () => {
    const { run } = await simulation({ target: '100ms', maxWait: '2s', classes }, { replicas: 1 });
    await run(3, times(0.5));
    await run(10, times(3));
    expect((await run(3, times(3))).longestWaitMs).toBeLessThanOrEqual(300);
    const burst = await simulation({ target: '100ms', maxWait: '2s', classes }, { replicas: 1 });
    await burst.run(3, times(0.5));
    await burst.run(0.5, times(3));
    expect((await burst.run(0.1, times(10))).longestWaitMs).toBeGreaterThan(600);
  });

  it('is shared by weight where every class wants more', async () => {
    const { run } = await simulation({ target: '100ms', classes }, LARGE);
    await run(5, { subscriber: 600, guest: 600 });
    const { admitted } = await run(10, { subscriber: 600, guest: 600 });
    expect(admitted('subscriber') / admitted('guest')).toBeCloseTo(4, 0);
  });

  it('loses nothing of a tenfold rise that it has room for', async () => {
    const { run } = await simulation({ target: '100ms' }, { ...LARGE, delivery: ENVOY });
    await run(5, { guest: 30 });
    expect((await run(5, { guest: 300 })).shed).toBe(0);
  });

  it('is cut once for each push of a gauge, at any replica, and restored when it falls', async () => {
    const { run, replicas } = await simulation({ target: '1s', gauges: { connections: '70%' } }, LARGE);
    const push = (value) => replicas[1].protector.pushGauge(replicas[1].policy, 'connections', value);
    await run(3, NORMAL);
    push(0.9);
    expect((await run(10, NORMAL)).shed).toSatisfy((shed) => shed > 0.1 && shed < 0.35);
    push(0.5);
    expect(await run(20, NORMAL)).toMatchObject({ share: 1, state: 'open' });
  });

  it('is kept to its gauges where no outcome ever comes', async () => {
    const { run, replicas } = await simulation(
      { gauges: { pool: 10 } },
      { ...LARGE, delivery: { ...DIRECT, lost: 1 } },
    );
    const shedAfter = async (value, seconds) => {
      replicas[0].protector.pushGauge(replicas[0].policy, 'pool', value);
      return (await run(seconds, NORMAL)).shed;
    };
    expect(await shedAfter(5, 3)).toBe(0);
    expect(await shedAfter(20, 5)).toBeCloseTo(0.5, 1);
    await shedAfter(5, 15);
    expect(await shedAfter(5, 3)).toBe(0);
  });

  it.each([
    ['is slower than its target with any load', (world) => Object.assign(world, { serviceMs: 150 })],
    ['refuses a fifth of any load', (world) => Object.assign(world, { refusedShare: 0.2 })],
  ])('is not cut for long if it %s, and the log says so', async (_name, change) => {
    const { run, world, warnings } = await simulation({ target: '100ms' }, { workers: 40 });
    await run(5, { guest: 100 });
    change(world);
    await run(20, { guest: 100 });
    expect((await run(10, { guest: 100 })).shed).toBeLessThan(0.01);
    expect(warnings).toContain('Shedding did not help the backend, so load control takes this as its usual');
  });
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

it('goes blind when outcomes stop coming, and then lets go', async () => {
  const { run, world, warnings } = await simulation({ target: '100ms' });
  await run(8, times(3));
  world.delivery = { ...DIRECT, lost: 1 };
  expect(await run(5, times(3))).toSatisfy(({ state, shed }) => state === 'blind' && shed > 0.5);
  expect(await run(8, times(3))).toMatchObject({ state: 'blind', share: 1 });
  expect(new Set(warnings)).toEqual(
    new Set([
      'Load control hears no outcomes, so it admits a fixed rate',
      'Load control hears no outcomes, so it admits everything',
    ]),
  );
});

it('says so when outcomes stop coming from a healthy backend, and sheds nothing', async () => {
  const { run, world, warnings } = await simulation({ target: '100ms' });
  await run(3, times(0.5));
  world.delivery = { ...DIRECT, lost: 1 };
  expect(await run(12, times(0.5))).toMatchObject({ state: 'blind', shed: 0 });
  expect(warnings).toContain('Load control hears no outcomes, so it admits everything');
  world.delivery = DIRECT;
  expect(await run(2, times(0.5))).toMatchObject({ state: 'open', shed: 0 });
});

it('is not misled by a few clients that hold a request for a minute and leave', async () => {
  const { run, replicas } = await simulation({ target: '100ms' });
  for (let second = 0; second < 20; second += 2) {
    await replicas[0].report({ service: 'shop' }, { latencyMs: 60_000, hasHungUp: true });
    expect((await run(2, times(0.5))).shed).toBe(0);
  }
});

it.each([0, 8])('holds an overload that starts %i seconds into learning the baseline', async (seconds) => {
  const { run } = await simulation({}, { patienceMs: 1000 });
  await run(seconds, times(0.5));
  await run(8, times(3));
  expect(await run(10, times(3))).toSatisfy(({ meanMs, use }) => meanMs < 500 && use > 0.8);
});

it.each([
  ['5s', 40, 2, 15],
  ['20s', 10_000, 500, 120],
])(
  'with a target of %s, soon admits everything once a backend has stopped failing',
  async (target, serviceMs, workers, seconds) => {
    const { run, world } = await simulation({ target }, { serviceMs, workers, replicas: 1 });
    await run(25, { guest: 20 });
    world.refusedShare = 1;
    await run(30, { guest: 20 });
    world.refusedShare = 0;
    await run(seconds, { guest: 20 });
    expect((await run(10, { guest: 20 })).shed).toBeLessThan(0.05);
  },
);

it('is not outbid by a flood of retries', async () => {
  const { run } = await simulation({ target: '100ms' });
  await run(3, times(0.5));
  await run(3, times(3));
  expect((await run(3, times(200))).meanMs).toBeLessThan(600);
});

it('makes no cut for a gauge that is pushed while nothing is asked', async () => {
  const { run, replicas } = await simulation({ gauges: { pool: 10 } });
  await run(2, {});
  replicas[0].protector.pushGauge(replicas[0].policy, 'pool', 11);
  await run(1, {});
  expect((await run(5, times(0.5))).shed).toBe(0);
});

it('sheds nothing in an outage if no outcome has ever come', async () => {
  const { run, world } = await simulation({ target: '100ms' }, { delivery: { ...DIRECT, lost: 1 } });
  await run(5, times(0.5));
  world.hasRedis = false;
  expect((await run(5, times(3))).shed).toBe(0);
});

it('sheds nothing of its usual load in an outage, and opens again after it', async () => {
  const { run, world, replicas } = await simulation({ target: '100ms' }, { delivery: ENVOY });
  await run(20, times(0.5));
  world.hasRedis = false;
  expect((await run(30, times(0.5))).shed).toBe(0);
  expect(replicas[1].protector.standingOf('shop').state).toBe('blind');
  world.hasRedis = true;
  expect((await run(8, times(0.5))).shed).toBe(0);
  expect(replicas[1].protector.standingOf('shop').state).toBe('open');
});

it('lets the load follow the time of day through a long outage', async () => {
  const { run, world } = await simulation({ target: '100ms' }, { delivery: ENVOY, skew: 1, workers: 4 });
  await run(20, { guest: 20 });
  world.hasRedis = false;
  for (let guest = 20; guest <= 60; guest += 4) expect((await run(120, { guest })).shed).toBeLessThan(0.01);
});

it('follows a backend that slows down, and that speeds up again', async () => {
  const { run, world } = await simulation({ target: '200ms' });
  await run(8, { guest: 100 });
  world.serviceMs = 80;
  await run(8, { guest: 100 });
  expect(await run(10, { guest: 100 })).toSatisfy(({ meanMs, use }) => meanMs < 250 && use > 0.8);
  world.serviceMs = 10;
  await run(5, { guest: 100 });
  expect((await run(5, { guest: 100 })).shed).toBe(0);
});

it('keeps a backend busy that is overloaded, and slower than its target with any load', async () => {
  const { run, world } = await simulation({ target: '100ms' }, { workers: 8 });
  await run(5, times(2));
  world.serviceMs = 150;
  await run(25, times(3));
  expect(await run(15, times(3))).toSatisfy(({ meanMs, use }) => meanMs < 300 && use > 0.7);
});

it('finds the capacity of a backend that refuses what it cannot take', async () => {
  const { run, world } = await simulation({ target: '100ms' });
  world.maxQueueMs = 30;
  await run(8, times(3));
  expect(await run(10, times(3))).toSatisfy(({ shed, use }) => shed > 0.55 && use > 0.7);
});

it.each([3, 20])('is not thrown by an overload that pauses for %i seconds', async (seconds) => {
  const { run } = await simulation({ target: '100ms' });
  await run(8, times(3));
  await run(seconds, {});
  expect((await run(5, times(0.5))).shed).toBe(0);
});

it('has a replica that joins an overload shed from its first moment', async () => {
  const peakMs = await meanOverSeeds(async (seed) => {
    const { run, join, replicas } = await simulation({ target: '100ms' }, { seed });
    await run(8, times(6));
    join();
    await run(0.1, {});
    expect(replicas[2].protector.standingOf('shop').state).toBeOneOf(['cutting', 'restoring']);
    return (await run(3, times(6))).peakMs;
  });
  expect(peakMs).toBeLessThan(420);
});

it('in shadow, shows the share and sheds nothing', async () => {
  const { run } = await simulation({ target: '100ms', shadow: true, maxWait: '1s' });
  expect(await run(6, times(3))).toSatisfy(
    ({ shed, share, longestWaitMs }) => shed === 0 && share < 0.5 && longestWaitMs === 0,
  );
});
