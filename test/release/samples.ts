import { DomainService } from '../../src/envoy/domain-service.js';
import { requestFromJson } from '../../src/envoy/json.js';
import { DEFAULT_SWITCHES } from '../../src/envoy/switches.js';
import { parseDocuments } from '../../src/policy/document.js';
import { redisBoard } from '../../src/protection/board.js';
import { noLoad } from '../../src/protection/history.js';
import { compileConfiguration } from '../../src/runtime/configuration.js';
import { RedisStore } from '../../src/store/redis/redis-store.js';
import { descriptor } from '../support/domains.js';
import { testEngine } from '../support/engine.js';
import { openLink } from '../support/link.js';
import { startRedis } from '../support/redis.js';

/** A Redis that holds a sample's keys, and today's code on it, five seconds after the sample's time. */
export async function openSample({ keys, policy, time }) {
  const redis = await startRedis();
  const link = await openLink(redis.url);
  for (const [key, { hex, text, hash, sortedSet }] of Object.entries(keys)) {
    if (hash) await redis.client.hset(key, hash);
    else if (sortedSet) await redis.client.zadd(key, ...sortedSet.toReversed());
    else await redis.client.set(key, text ?? Buffer.from(hex, 'hex'));
  }
  const replica = testEngine(policy, (now) => new RedisStore(link, now));
  replica.clock.now = time + 5000;
  const board = redisBoard(link, () => time);

  return {
    ...replica,
    redis,
    link,
    board,
    /** What the domain `shop` leaves its user `a`, after one more hit. */
    async domainRemaining(given = {}) {
      const switches = { ...DEFAULT_SWITCHES, ...given };
      const service = new DomainService(replica.engine, switches);
      service.domains = compileConfiguration(parseDocuments(policy, 'policy.yaml'), switches).domains;
      const request = requestFromJson({ domain: 'shop', descriptors: [descriptor('user=a')] });
      return (await service.answer(request, 0)).response.statuses[0].limitRemaining;
    },
    /** What the board says of signals, and of the service `shop`. */
    news: () =>
      board.exchange({
        id: 'reader',
        services: new Map([['shop', { load: noLoad(), gauges: {}, memo: undefined }]]),
        report: { format: 2, signals: {}, services: {} },
        raisedMs: {},
      }),
  };
}
