import { Engine } from '../../src/engine/engine.js';
import { memoryBoard } from '../../src/protection/board.js';
import { EXCHANGE_MS, Protection } from '../../src/protection/protection.js';
import { MemoryStore } from '../../src/store/memory/memory-store.js';
import { NOON, policyOf } from '../support/engine.js';

const TICK_MS = 5;

/**
 * Two replicas before a backend with a fixed number of workers and a queue without end, on a simulated clock. Arrivals
 * are random and seeded; a request takes `serviceMs` on average, give or take half.
 */
export function simulation(service: object, { workers = 20, seed = 1 } = {}) {
  const backend = { serviceMs: 50, reports: true };
  const clock = () => now;
  let now = NOON;
  let state = seed;
  const random = () => {
    state = (state * 48_271) % 2_147_483_647;
    return state / 2_147_483_647;
  };
  const gap = () => -Math.log(random());
  const policy = policyOf({ services: [{ name: 'shop', ...service }] });
  const board = memoryBoard(clock);
  const replicas = [0, 1].map(() =>
    Object.assign(new Engine(policy, new MemoryStore(clock), undefined, clock), {
      protector: new Protection(board, clock),
    }),
  );
  const freeAt = Array(workers).fill(0);
  const due = new Map<number, (() => unknown)[]>();
  const later = (time, action) => {
    const tick = Math.max(now + TICK_MS, Math.ceil(time / TICK_MS) * TICK_MS);
    due.set(tick, [...(due.get(tick) ?? []), action]);
  };
  let second = { latency: 0, served: 0 };

  function serve(ticket) {
    const arrived = now;
    const worker = freeAt.indexOf(Math.min(...freeAt));
    freeAt[worker] = Math.max(now, freeAt[worker]) + backend.serviceMs * (0.5 + random());
    const latencyMs = freeAt[worker] - arrived;
    later(freeAt[worker], () => {
      second.latency += latencyMs;
      second.served++;
      return backend.reports && replicas[random() < 0.5 ? 0 : 1].report(ticket, { status: 200, latencyMs });
    });
  }

  /** Offers so many requests a second of each tier, and gives what came of them. */
  async function run(seconds: number, demand: Record<string, number>) {
    const tiers = Object.fromEntries(
      Object.keys(demand).map((tier) => [tier, { offered: 0, shed: 0, longestWaitMs: 0 }]),
    );
    const history = [];
    for (const end = now + seconds * 1000; now < end; ) {
      now += TICK_MS;
      for (const action of due.get(now) ?? []) await action();
      due.delete(now);
      for (const [index, { protector }] of replicas.entries())
        if ((now + index * 100) % EXCHANGE_MS === 0) await protector.exchange(policy);
      for (const [tier, rate] of Object.entries(demand)) {
        for (let gaps = gap(); gaps < (rate * TICK_MS) / 1000; gaps += gap()) {
          const { allowed, delayMs, ticket } = await replicas[random() < 0.7 ? 0 : 1].check({ tier });
          tiers[tier].offered++;
          tiers[tier].shed += Number(!allowed);
          tiers[tier].longestWaitMs = Math.max(tiers[tier].longestWaitMs, delayMs);
          if (allowed) delayMs > 0 ? later(now + delayMs, () => serve(ticket)) : serve(ticket);
        }
      }
      if (now % 1000 > 0) continue;
      history.push({ ...second, share: replicas[0].protector.shareOf('shop') });
      second = { latency: 0, served: 0 };
    }
    const total = (key) => history.reduce((sum, one) => sum + one[key], 0);
    return {
      history,
      tiers,
      shed: Object.values(tiers).reduce((sum, { shed }) => sum + shed, 0),
      meanMs: total('latency') / total('served'),
      worstSecondMs: Math.max(...history.map(({ latency, served }) => latency / served || 0)),
      use: total('served') / seconds / ((workers * 1000) / backend.serviceMs),
      share: history.at(-1).share,
    };
  }
  return { run, backend, policy, replicas };
}
