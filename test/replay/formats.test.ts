import { describe, expect, test } from 'vitest';
import { readLine } from '../../src/replay/formats/detect.js';
import { parseTime } from '../../src/replay/formats/time.js';
import { MAX_LINE_BYTES } from '../../src/replay/lines.js';
import { NOON, policyOf } from '../support/engine.js';

const { identity } = policyOf({ identity: { trustedProxies: ['10.0.0.0/8'] }, rules: [] });
const CLF = '[15/Jan/2031:12:00:00 +0000]';
const ISO = '2031-01-15T12:00:00.000Z';

function read(line: string | object) {
  const entry = readLine(typeof line === 'string' ? line : JSON.stringify(line), identity);
  return typeof entry === 'string' ? entry : { ...entry, ...entry.attributes, ip: entry.attributes.ip?.text };
}

describe('the same request', () => {
  const forwarded = '198.51.100.9, 192.0.2.1';
  test.each<[string, string | object]>([
    ['combined', `192.0.2.1 - - ${CLF} "GET /a?b HTTP/1.1" 200 5 "-" "curl"`],
    ['combined behind a proxy', `10.0.0.1 - - ${CLF} "GET /a?b HTTP/2.0" 200 5 "-" "curl" "${forwarded}"`],
    ['combined with a forged hop', `192.0.2.1 - - ${CLF} "GET /a?b HTTP/1.1" 200 - "-" "curl" "203.0.113.1"`],
    ['combined over a socket', `unix: - - ${CLF} "GET /a?b HTTP/1.1" 200 5 "-" "curl" "192.0.2.1"`],
    ['vhost_combined', `example.com:443 192.0.2.1 - "" ${CLF} "GET /a?b HTTP/1.1" 200 5 "-" "curl" 17 0.003`],
    ['Envoy', `[${ISO}] "GET /a?b HTTP/2" 200 - 0 5 3 - "${forwarded}, 10.0.0.1" "curl" "id" "example.com" "-"`],
    [
      'Istio',
      `[${ISO}] "GET /a?b HTTP/1.1" 200 - via_upstream - "-" 0 5 3 2 "-" "curl" "id" "shop" "10.1.1.1:80" inbound|80|| 127.0.0.6:5 10.1.1.1:80 192.0.2.1:4431 - default`,
    ],
    [
      'nginx JSON',
      {
        time_local: CLF.slice(1, -1),
        remote_addr: '192.0.2.1',
        remote_user: '',
        request: 'GET /a?b HTTP/1.1',
        request_time: 1,
        http_user_agent: 'curl',
      },
    ],
    [
      'Envoy JSON',
      {
        start_time: ISO,
        method: 'GET',
        path: '/a?b',
        user_agent: 'curl',
        x_forwarded_for: forwarded,
        downstream_remote_address: '10.0.0.1:55',
        authority: null,
      },
    ],
    [
      'Caddy',
      {
        ts: NOON / 1000,
        user_id: '',
        request: {
          remote_ip: '192.0.2.1',
          method: 'GET',
          uri: '/a?b',
          headers: { 'User-Agent': ['curl'], 'X-Api-Key': ['REDACTED'] },
        },
      },
    ],
    [
      'Traefik',
      {
        time: '2031-01-15T12:00:09Z',
        StartUTC: ISO,
        ClientAddr: '192.0.2.1:9',
        ClientUsername: '-',
        RequestMethod: 'GET',
        RequestPath: '/a?b',
        'request_User-Agent': 'curl',
      },
    ],
  ])('in %s', (_name, line) => {
    expect(read(line)).toMatchObject({
      time: NOON,
      ip: '192.0.2.1',
      user: undefined,
      apiKey: undefined,
      method: 'GET',
      path: '/a?b',
      headers: { 'user-agent': 'curl' },
    });
  });
});

test('the common format has a user, and no headers', () => {
  expect(read(`2001:db8::1 - Ann Lee ${CLF} "GET /" 200 5`)).toMatchObject({ ip: '2001:db8::1', user: 'Ann Lee' });
});

test('escapes are undone', () => {
  expect(
    read(String.raw`192.0.2.1 - jos\xC3\xA9 ${CLF} "GET /caf\xe9 HTTP/1.1" 200 5 "\x22" "a \"b\" \\x41"`),
  ).toMatchObject({
    user: 'josé',
    path: '/café',
    headers: { referer: '"', 'user-agent': String.raw`a "b" \x41` },
  });
});

test('a trailing field that holds no address is not X-Forwarded-For', () => {
  expect(read(`10.0.0.1 - - ${CLF} "GET / HTTP/1.1" 200 5 "-" "-" "0.003"`)).toMatchObject({ ip: '10.0.0.1' });
});

test('a client that is not named has no address', () => {
  expect(read(`[${ISO}] "GET / HTTP/1.1" 200 - 0 5 3 2 "-" "a "b" c" "id" "h" "-"`)).toMatchObject({
    ip: undefined,
    host: 'h',
    headers: { 'user-agent': 'a "b" c' },
  });
});

test("a check's fields, and the policy's identity headers", () => {
  const check = { user: 'u', apiKey: 'k', ip: '10.0.0.1', tier: 'pro', labels: { model: 'big' }, cost: 7 };
  expect(read({ time: ISO, ...check })).toMatchObject(check);
  expect(read({ '@timestamp': ISO, http_x_user_id: 17, x_api_key: 'k' })).toMatchObject({ user: '17', apiKey: 'k' });
});

test.each([
  '15/Jan/2031:04:00:00 -0800',
  '15/jan/2031:17:30:00 +0530',
  '2031-01-15T13:00:00+01:00',
  '2031-01-15T12:00:00.000123456Z',
  '2031-01-15 12:00:00',
  `${NOON / 1000}.000`,
  NOON,
  NOON * 1e3,
  NOON * 1e6,
])('the time %s', (written) => expect(parseTime(written)).toBe(NOON));

test.each<[string | object, string]>([
  ['hello', 'not in the combined'],
  ['[notice] started', 'not in the combined'],
  ['192.0.2.1 - - [31/Feb/2031:12:00:00 +0000] "GET / HTTP/1.1" 200 5', 'time cannot be read'],
  [String.raw`192.0.2.1 - - ${CLF} "\x16\x03\x01" 400 5 "-" "-"`, 'no HTTP request'],
  [`[${ISO}] "- - -" 0 - 0 5 3 - "-" "-" "-" "-" "-"`, 'no HTTP request'],
  ['{"time":', 'not valid JSON'],
  [[{ time: ISO }], 'a JSON array'],
  [{ path: '/' }, 'no field holds a time'],
  [{ time: '01/02/2031', path: '/' }, 'time cannot be read'],
  [{ ts: NOON, msg: 'serving' }, 'no field describes a request'],
  [{ time: ISO, ip: 'here' }, 'not an IP address'],
  [{ time: ISO, cost: -1 }, 'the cost'],
  [{ time: ISO, user: 'u', dryRun: true }, 'dry run'],
])('%j is refused', (line, reason) => expect(read(line)).toContain(reason));

test.each([' ', ' [', '" "', '1 ', '\\'])('a longest line of %j is read quickly', (filler) => {
  const started = performance.now();
  for (const start of ['a b c', `a - - ${CLF} "GET /`, `[${ISO}] "GET / HTTP/1.1" 200 "-" 0 "-" "`])
    read(start.padEnd(MAX_LINE_BYTES, filler));
  expect(performance.now() - started).toBeLessThan(2000);
});
