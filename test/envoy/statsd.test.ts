import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { expect, it } from 'vitest';
import { readDropIn } from '../../src/envoy/environment.js';
import { Statsd } from '../../src/envoy/statsd.js';
import { onCleanUp } from '../support/cleanup.js';
import { testDomain } from '../support/domains.js';
import { eventually } from '../support/eventually.js';
import { freePort } from '../support/ports.js';

const DOMAIN = `domain: d
descriptors:
  - { key: host, value: a.example, rate_limit: { unit: minute, requests_per_unit: 1 } }
  - { key: user, detailed_metric: true, rate_limit: { unit: minute, requests_per_unit: 9 } }`;

function reporting(port, variables) {
  const domain = testDomain(DOMAIN, variables);
  const log = [];
  const write = (_fields, message) => log.push(message);
  const { statsd: settings } = readDropIn({
    STATSD_HOST: '127.0.0.1',
    STATSD_PORT: `${port}`,
    STATS_FLUSH_INTERVAL: '1h',
    ...variables,
  });
  const statsd = new Statsd(settings, domain.domains.statistics, { warn: write, info: write });
  onCleanUp(() => statsd.close());
  return { ...domain, statsd, log };
}

async function tcpLines(port) {
  let text = '';
  const server = createServer((socket) => socket.on('data', (bytes) => (text += bytes))).unref();
  await once(server.listen(port, '127.0.0.1'), 'listening');
  return () => text.split('\n').slice(0, -1);
}

it.each([
  [{}, false],
  [{ USE_STATSD: 'true' }, true],
  [{ STATSD_PORT: '9125' }, true],
  [{ STATSD_PORT: '9125', USE_STATSD: 'false' }, false],
  [{ USE_DOG_STATSD: 'true', USE_STATSD: 'false' }, true],
  [{ USE_STATSD: 'true', DISABLE_STATS: 'true' }, false],
])('with %j, statsd is on: %s', (variables, isOn) => expect(readDropIn(variables).statsd !== undefined).toBe(isOn));

it('sends what has changed over TCP, and the sum to a sink that was away', async () => {
  const port = await freePort();
  const { brief, domains, statsd, log } = reporting(port, { EXTRA_TAGS: 'z:1,app:a.b', SHADOW_MODE: 'true' });
  for (let count = 0; count < 2; count++) {
    await brief('host=a.example');
    await statsd.flush();
  }
  const lines = await tcpLines(port);
  for (let count = 0; count < 93; count++) domains.statistics.addCall(7.0009);
  await statsd.flush();
  const tags = '.__app=a_b.__z=1';
  await eventually(() =>
    expect(lines()).toEqual(
      expect.arrayContaining([
        `ratelimit_server.ShouldRateLimit.total_requests${tags}:95|c`,
        `ratelimit.service.global_shadow_mode${tags}:1|c`,
        `ratelimit.service.rate_limit.d.host_a.example.total_hits${tags}:2|c`,
        `ratelimit.service.rate_limit.d.host_a.example.over_limit${tags}:1|c`,
        expect.stringContaining(`ratelimit_server.ShouldRateLimit.response_time${tags}:7000|ms|@`),
      ]),
    ),
  );
  expect(Math.floor(1 / Number(lines().at(-1).split('@')[1]))).toBe(93);
  expect(log).toEqual([expect.stringContaining('ECONNREFUSED'), 'The statsd sink is back']);

  const earlier = lines().length;
  await brief('host=a.example');
  await statsd.flush();
  await eventually(() =>
    expect(lines().slice(earlier)).toContain(`ratelimit.service.rate_limit.d.host_a.example.total_hits${tags}:1|c`),
  );
  expect(lines().slice(earlier).join()).not.toMatch(/within_limit|:7000/);
});

it("sends DogStatsD in packets over UDP, with tags, and keeps a caller's text in its place", async () => {
  const socket = createSocket('udp4').unref();
  const packets = [];
  await once(socket.on('message', (bytes) => packets.push(`${bytes}`)).bind(0, '127.0.0.1'), 'listening');
  const { brief, statsd, domains } = reporting(socket.address().port, {
    USE_DOG_STATSD: 'true',
    EXTRA_TAGS: 'app:shop',
    SANITIZE_DESCRIPTOR_METRIC_DOTS: 'true',
    USE_DOG_STATSD_MOGRIFIERS: 'hits',
    DOG_STATSD_MOGRIFIER_HITS_PATTERN: '^ratelimit\\.service\\.rate_limit\\.(.*)\\.(.*)\\.total_hits$',
    DOG_STATSD_MOGRIFIER_HITS_NAME: 'hits',
    DOG_STATSD_MOGRIFIER_HITS_TAGS: 'domain:$1,descriptor:$2',
  });
  await brief('host=a.example', { entries: [{ key: 'user', value: 'x.y\nfake:9|c,#@' }] });
  for (let user = 0; user < 30; user++) await brief(`user=${user}`);
  await statsd.flush();
  await eventually(() => expect(packets.join('')).toContain('response_time'));
  const lines = packets.join('').split('\n').slice(0, -1);
  expect(lines).toContain('hits:1|c|#app:shop,domain:d,descriptor:host_a_example');
  expect(lines).toContain('ratelimit.service.rate_limit.d.user_x_y_fake_9_c___.within_limit:1|c|#app:shop');
  expect(lines.filter((line) => !/^[\w.]+:\d+\|(?:c|ms)(?:\|@[\d.]+)?\|#[\w:,]+$/.test(line))).toEqual([]);
  expect(Math.max(...packets.map(({ length }) => length))).toBeLessThanOrEqual(1400);
  expect([...domains.statistics.series('total_hits')][0]).toEqual([{ domain: 'd', key1: 'host_a_example' }, 1]);
});
