import { Engine } from '../../src/engine/engine.js';
import { redisBoard } from '../../src/protection/board.js';
import { EXCHANGE_MS, Protection } from '../../src/protection/protection.js';
import { MemoryStore } from '../../src/store/memory/memory-store.js';
import { Unavailable } from '../../src/store/store.js';
import { NOON, policyOf } from '../support/engine.js';
import { openLink } from '../support/link.js';
import { startRedis } from '../support/redis.js';

const TICK_MS = 5;

const redis = await startRedis();
const link = await openLink(redis.url);

/** How a request's time varies, as a multiple of the mean. */
const NOISE = {
  none: () => 1,
  even: (random) => 0.5 + random(),
  exponential: (random) => -Math.log(random()),
  outliers: (random) => (random() < 0.01 ? 20 : (0.5 + random()) * (0.8 / 0.99)),
};

/** Outcomes come `flushMs` together, as from Envoy's log, and all to one replica if `toFirst`. */
export const DIRECT = { flushMs: 0, toFirst: false, lost: 0 };
export const ENVOY = { flushMs: 50, toFirst: true, lost: 0 };

/**
 * Replicas around a real Redis, before a backend with a fixed number of workers and a queue without end, on a simulated
 * clock. Arrivals are random and seeded. The backend finishes a request even if its client has left.
 */
export async function simulation(
  service: object,
  {
    seed = 1,
    replicas: count = 2,
    workers = 2,
    serviceMs = 40,
    noise = 'even',
    delivery = DIRECT,
    patienceMs = Infinity,
    // Above 1, the first replicas get more of the load.
    skew = 1.5,
    more = {},
  } = {},
) {
  await redis.client.flushdb();
  const world = { serviceMs, delivery, hasRedis: true, refusedShare: 0, maxQueueMs: Infinity, gauges: {} };
  const clock = () => now;
  let now = NOON;
  let state = seed * 7919;
  const random = () => {
    state = (state * 48_271) % 2_147_483_647;
    return state / 2_147_483_647;
  };
  const gap = () => -Math.log(random());
  const board = redisBoard(link, clock);
  const relayed = {
    ...board,
    exchange: (post) => (world.hasRedis ? board.exchange(post) : Promise.reject(new Unavailable('cut'))),
  };
  const warnings = [];
  const log = { warn: (_fields, message) => warnings.push(message) };
  const replicaFor = (policy) =>
    Object.assign(new Engine(policyOf(policy), new MemoryStore(clock), undefined, clock), {
      protector: new Protection(relayed, log, clock),
    });
  const policy = { services: [{ name: 'shop', ...service }], ...more };
  const replicas = Array.from({ length: count }, () => replicaFor(policy));
  const bystanders = [];
  const anyReplica = () => replicas[Math.floor(random() ** skew * replicas.length)];

  const spell = { until: 0, serviceMs };
  const freeAt = Array(workers).fill(0);
  const due = new Map<number, (() => unknown)[]>();
  const later = (time, action) => {
    const tick = Math.max(now + TICK_MS, Math.ceil(time / TICK_MS) * TICK_MS);
    (due.get(tick) ?? due.set(tick, []).get(tick)).push(action);
  };

  function report(ticket, outcome, time) {
    const { flushMs, toFirst, lost } = world.delivery;
    if (random() < lost) return;
    later(flushMs ? Math.ceil(time / flushMs) * flushMs : time, () =>
      (toFirst ? replicas[0] : anyReplica()).report(ticket, outcome),
    );
  }

  function serve(ticket, record) {
    const worker = freeAt.indexOf(Math.min(...freeAt));
    if (freeAt[worker] - now > world.maxQueueMs || random() < world.refusedShare)
      return report(ticket, { status: 503, latencyMs: 1 }, now);
    const startsAt = Math.max(now, freeAt[worker]);
    freeAt[worker] = startsAt + (startsAt < spell.until ? spell : world).serviceMs * NOISE[noise](random);
    const latencyMs = freeAt[worker] - now;
    Object.assign(record, { latencyMs, isServed: latencyMs <= patienceMs });
    if (record.isServed) report(ticket, { status: 200, latencyMs }, freeAt[worker]);
    else report(ticket, { latencyMs: patienceMs, hasHungUp: true }, now + patienceMs);
  }

  /** Offers so many requests a second of each tier, and gives what came of them. */
  async function run(seconds: number, demand: Record<string, number>) {
    const records = [];
    for (const end = now + seconds * 1000; now < end; ) {
      now += TICK_MS;
      for (const action of due.get(now) ?? []) await action();
      due.delete(now);
      for (const [name, value] of now % 1000 === 0 ? Object.entries(world.gauges) : [])
        for (const { protector, policy } of replicas) protector.pushGauge(policy, name, value);
      for (const [index, replica] of [...replicas, ...bystanders].entries())
        if ((now + (index + seed) * 35) % EXCHANGE_MS === 0) await replica.protector.exchange(replica.policy);
      for (const [tier, rate] of Object.entries(demand)) {
        for (let gaps = gap(); gaps < (rate * TICK_MS) / 1000; gaps += gap()) {
          const { allowed, delayMs, ticket } = await anyReplica().check({ tier });
          const record = { tier, allowed, delayMs, isServed: false };
          records.push(record);
          if (allowed) delayMs > 0 ? later(now + delayMs, () => serve(ticket, record)) : serve(ticket, record);
        }
      }
    }
    const latencies = records.flatMap(({ latencyMs }) => latencyMs ?? []);
    const ofTier = (name) => records.filter(({ tier }) => tier === name);
    const partOf = (all, holds) => all.filter(holds).length / all.length;
    return {
      meanMs: latencies.reduce((sum, ms) => sum + ms, 0) / latencies.length,
      peakMs: latencies.reduce((most, ms) => Math.max(most, ms), 0),
      use: records.filter(({ isServed }) => isServed).length / seconds / ((workers * 1000) / world.serviceMs),
      shed: partOf(records, ({ allowed }) => !allowed),
      admitted: (tier) => partOf(ofTier(tier), ({ allowed }) => allowed),
      served: (tier) => partOf(ofTier(tier), ({ isServed, allowed, latencyMs }) => isServed || (allowed && !latencyMs)),
      longestWaitMs: records.reduce((most, { delayMs }) => Math.max(most, delayMs), 0),
      ...(({ share, state }) => ({ share, state }))(replicas[0].protector.standingOf('shop')),
    };
  }
  return {
    run,
    world,
    warnings,
    replicas,
    /** Requests that are still queued when the spell ends take the usual time. */
    slowDown: (seconds, serviceMs) => Object.assign(spell, { until: now + 1000 * seconds, serviceMs }),
    join: () => replicas.push(replicaFor(policy)),
    addBystander: (other) => bystanders.push(replicaFor(other)),
  };
}
