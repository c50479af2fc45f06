import { describe, expect, it } from 'vitest';
import { DIRECT, ENVOY, simulation } from './simulation.js';

const TARGET_MS = 100;

export const classes = [
  { name: 'subscriber', match: { tier: 'subscriber' }, weight: 200 },
  { name: 'guest', weight: 50 },
];

/** So many times the backend's capacity. */
export const times = (factor: number) => ({ subscriber: 15, guest: 50 * factor - 15 });

/** Half of the capacity, and then the first five seconds of an overload. */
async function overloaded(factor: number, options: object) {
  const started = await simulation({ target: `${TARGET_MS}ms`, classes }, options);
  await started.run(3, times(0.5));
  return { ...started, onset: await started.run(5, times(factor)) };
}

function expectHeld({ meanMs, use, served }, mostMs = 1.25 * TARGET_MS) {
  expect(meanMs).toBeLessThan(mostMs);
  expect(use).toBeGreaterThan(0.8);
  expect(served('subscriber')).toBeGreaterThan(0.99);
}

/** The cases of `npm run bench:overload`, and some harder ones. A request's time varies by half either way. */
export function describeOverloads(seeds: number[]): void {
  describe.each(seeds)('with seed %i, load control', (seed) => {
    it('holds three times the capacity behind Envoy, from five seconds on', async () => {
      const { run, onset } = await overloaded(3, { seed, delivery: ENVOY });
      expect(onset.peakMs).toBeLessThan(1000);
      expectHeld(await run(20, times(3)));
    });

    it.each([
      ['the middleware', 3, { replicas: 1, delivery: DIRECT }],
      ['the middleware', 6, { replicas: 1, delivery: DIRECT }],
      ['Envoy', 6, { delivery: ENVOY }],
    ])(
      'keeps the backend busy behind %s at %i times, when clients give up after a second',
      async (_, factor, options) => {
        const { run } = await overloaded(factor, { seed, patienceMs: 1000, ...options });
        expectHeld(await run(20, times(factor)), 1.5 * TARGET_MS);
      },
    );

    it.each([2, 5])('holds on when Redis dies and one of %i replicas hears all outcomes', async (replicas) => {
      const { run, world } = await overloaded(3, { seed, replicas, delivery: ENVOY });
      world.hasRedis = false;
      for (const _ of [1, 2])
        expect(await run(15, times(3))).toSatisfy(({ meanMs, use }) => meanMs < 3 * TARGET_MS && use > 0.7);
      world.hasRedis = true;
      expect((await run(10, times(3))).meanMs).toBeLessThan(3 * TARGET_MS);
    });

    it.each([
      ['ten seconds of load', { idle: 0, calm: 10, joined: 0 }],
      ['the first 1.5 seconds of load', { idle: 1, calm: 1.5, joined: 0 }],
      ['1.5 seconds of load that follow a lull', { idle: 20, calm: 1.5, joined: 0 }],
      ['the first half second of a new replica', { idle: 0, calm: 10, joined: 0.5 }],
    ])('holds an overload, and little else, when Redis has died after %s', async (_, { idle, calm, joined }) => {
      const options = { seed, delivery: ENVOY, replicas: joined ? 1 : 2 };
      const { run, world, join } = await simulation({ target: `${TARGET_MS}ms`, classes }, options);
      await run(idle, {});
      await run(calm, times(0.5));
      if (joined) join();
      await run(joined, times(0.5));
      world.hasRedis = false;
      expect((await run(10, times(0.5))).shed).toBeLessThan(0.1);
      await run(5, times(3));
      expect((await run(20, times(3))).meanMs).toBeLessThan(3 * TARGET_MS);
    });

    describe('with five replicas, of which four are deaf without Redis,', () => {
      const five = (options = {}) =>
        simulation({ target: `${TARGET_MS}ms`, classes }, { seed, replicas: 5, delivery: ENVOY, ...options });

      async function expectSurgeHeld(run) {
        await run(5, times(3));
        expect((await run(15, times(3))).meanMs).toBeLessThan(3 * TARGET_MS);
      }

      it('holds a surge at a backend that was busy before the outage', async () => {
        const { run, world } = await five({ skew: 1 });
        await run(20, times(0.7));
        world.hasRedis = false;
        await run(3, times(0.7));
        await expectSurgeHeld(run);
      });

      it('holds a surge that comes ten minutes into the outage', async () => {
        const { run, world } = await five({ skew: 1 });
        await run(10, times(0.5));
        world.hasRedis = false;
        await run(600, { guest: 10 });
        await expectSurgeHeld(run);
      });

      it('holds a surge if one of them has only just joined', async () => {
        const { run, world, join } = await five({ replicas: 4 });
        await run(10, times(0.5));
        join();
        await run(0.2, times(0.5));
        world.hasRedis = false;
        await run(5, times(0.5));
        await expectSurgeHeld(run);
      });

      it('does not take the latency that they cause for the usual', async () => {
        const { run, world } = await five({ skew: 1 });
        await run(10, times(0.8));
        world.hasRedis = false;
        await run(3, times(0.8));
        world.serviceMs = 58;
        await run(40, times(3));
        world.hasRedis = true;
        await run(30, times(3));
        expect((await run(10, times(3))).meanMs).toBeLessThan(3 * TARGET_MS);
      });
    });

    describe('with a gauge, and a replica that is deaf without Redis,', () => {
      async function withGauge() {
        const service = { target: `${TARGET_MS}ms`, gauges: { db: '70%' }, classes };
        const started = await simulation(service, { seed, delivery: ENVOY });
        started.world.gauges.db = 0.3;
        await started.run(8, times(0.5));
        return started;
      }

      it('holds an overload, though the gauge stays healthy', async () => {
        const { run, world } = await withGauge();
        await run(5, times(3));
        world.hasRedis = false;
        expect((await run(20, times(3))).meanMs).toBeLessThan(3 * TARGET_MS);
      });

      it('sheds while the gauge is high, and stops when it is healthy again', async () => {
        const { run, world } = await withGauge();
        world.hasRedis = false;
        await run(4, times(0.5));
        world.gauges.db = 0.95;
        await run(3, times(0.5));
        expect((await run(3, times(0.5))).shed).toBeGreaterThan(0.4);
        world.gauges.db = 0.3;
        await run(20, times(0.5));
        expect((await run(10, times(0.5))).shed).toBeLessThan(0.1);
      });
    });

    it.each([
      ['during', 5],
      ['before', 0],
    ])('keeps five replicas that each hear outcomes together, if Redis dies %s an overload', async (_, seconds) => {
      const { run, world } = await simulation({ target: `${TARGET_MS}ms`, classes }, { seed, replicas: 5, skew: 1 });
      await run(10, times(0.5));
      await run(seconds, times(3));
      world.hasRedis = false;
      await run(60, times(3));
      const { meanMs, use, served } = await run(30, times(3));
      expect(meanMs).toBeLessThan(2 * TARGET_MS);
      expect(use).toBeGreaterThan(0.7);
      expect(served('subscriber')).toBeGreaterThan(0.95);
    });

    it.each(['2s', '5s'])('holds an overload whose requests may wait for %s', async (maxWait) => {
      const { run } = await simulation({ target: `${TARGET_MS}ms`, maxWait, classes }, { seed, delivery: ENVOY });
      await run(3, times(0.5));
      await run(10, times(3));
      expectHeld(await run(20, times(3)), 2 * TARGET_MS);
    });

    it('keeps the onset short when four classes flood together', async () => {
      const names = ['a', 'b', 'c', 'd'];
      const four = names.map((name) => ({ name, match: { tier: name }, weight: 50 }));
      const evenly = (rate: number) => Object.fromEntries(names.map((name) => [name, rate / names.length]));
      const { run } = await simulation({ target: `${TARGET_MS}ms`, classes: four }, { seed, delivery: ENVOY });
      await run(10, evenly(25));
      expect((await run(3, evenly(150))).peakMs).toBeLessThan(1000);
    });

    it('keeps the onset short with five replicas, each of which could let a burst through', async () => {
      const { run } = await simulation({ target: `${TARGET_MS}ms`, classes }, { seed, replicas: 5, delivery: ENVOY });
      await run(10, times(0.5));
      await run(2, times(3));
      await run(6, times(0.5));
      expect((await run(2, times(3))).peakMs).toBeLessThan(1000);
    });

    it('admits the usual load again, if Redis died in the first moments of a surge', async () => {
      const { run, world } = await simulation({ target: `${TARGET_MS}ms`, classes }, { seed, delivery: ENVOY });
      await run(10, times(0.5));
      await run(0.3, times(3));
      world.hasRedis = false;
      await run(3, times(3));
      await run(8, times(0.5));
      expect((await run(20, times(0.5))).shed).toBeLessThan(0.05);
    });

    it.each([
      ['a backend hangs, and its clients give up', { calm: 10, slowMs: 1000, patienceMs: 1000 }],
      ['a backend starts slowly', { calm: 0, slowMs: 300, patienceMs: Infinity }],
    ])('admits a light load again within seconds, after %s', async (_, { calm, slowMs, patienceMs }) => {
      const options = { seed, patienceMs, delivery: ENVOY };
      const { run, slowDown } = await simulation({ target: `${TARGET_MS}ms`, classes }, options);
      await run(calm, times(0.4));
      slowDown(4, slowMs);
      await run(4 + 7, times(0.4));
      expect((await run(5, times(0.4))).shed).toBeLessThan(0.05);
    });

    it('keeps a backend busy that it has never seen without an overload', async () => {
      const { run, slowDown } = await simulation({ target: `${TARGET_MS}ms`, classes }, { seed, delivery: ENVOY });
      slowDown(2, 300);
      await run(20, times(3));
      expect(await run(20, times(3))).toSatisfy(({ meanMs, use }) => meanMs < 1.5 * TARGET_MS && use > 0.88);
    });

    it('is not disturbed by a process with another policy', async () => {
      const { run, addBystander } = await overloaded(3, { seed, delivery: ENVOY });
      addBystander({ services: [{ name: 'other' }], signals: { failing: { errors: '10%' } } });
      expectHeld(await run(20, times(3)));
    });

    it('takes a report that is retried 100 times, at any replica, for one outcome', async () => {
      const more = {
        signals: { failing: { errors: '1%' } },
        rules: [{ name: 'all', limit: '1000/s', tighten: 'failing' }],
      };
      const { run, replicas } = await simulation({ target: '1s' }, { seed, replicas: 5, delivery: ENVOY, more });
      await run(8, times(0.5));
      const { ticket } = await replicas[0].check({});
      for (let tries = 0; tries < 100; tries++)
        await replicas[tries % 5].report(ticket, { status: 500, mayRepeat: true });
      await run(2, times(0.5));
      for (const replica of replicas) expect((await replica.check({})).top.limit).toBe(1000);
    });

    it.each(['none', 'even', 'exponential'])(
      'sheds little if a backend gets slower for another reason (noise: %s)',
      async (noise) => {
        const { run, world } = await simulation({}, { seed, noise });
        await run(35, { guest: 12.5 });
        world.serviceMs = 50;
        expect((await run(60, { guest: 12.5 })).shed).toBeLessThan(0.05);
      },
    );

    it.each([
      [2, 'half of the outcomes are lost', { delivery: { ...ENVOY, lost: 0.5 } }],
      [2, 'outcomes come once a second', { delivery: { ...ENVOY, flushMs: 1000 } }],
      [3, 'latency is exponential', { delivery: ENVOY, noise: 'exponential' }],
    ])('stays within %i times the target when %s', async (factor, _, options) => {
      const { run } = await overloaded(3, { seed, ...options });
      await run(5, times(3));
      const { meanMs, use } = await run(20, times(3));
      expect(meanMs).toBeLessThan(factor * TARGET_MS);
      expect(use).toBeGreaterThan(0.65);
    });
  });
}
