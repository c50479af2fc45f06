import { describe, expect, test } from 'vitest';
import { anyFormatReader } from '../../src/replay/formats/detect.js';
import { logFormatReader } from '../../src/replay/formats/log-format.js';
import { parseTime } from '../../src/replay/formats/time.js';
import { MAX_LINE_BYTES } from '../../src/replay/lines.js';
import { Unwrapper } from '../../src/replay/wrappers.js';
import { NOON, policyOf } from '../support/engine.js';

const { identity } = policyOf({ identity: { trustedProxies: ['10.0.0.0/8'] }, rules: [] });
const CLF = '[15/Jan/2031:12:00:00 +0000]';
const ISO = '2031-01-15T12:00:00.000Z';

function read(line: string | object, reader = anyFormatReader()) {
  const entry = new Unwrapper(reader, identity).read(typeof line === 'string' ? line : JSON.stringify(line));
  return typeof entry === 'string' ? entry : { ...entry, ...entry.attributes, ip: entry.attributes.ip?.text };
}

describe('the same request', () => {
  const forwarded = '198.51.100.9, 192.0.2.1';
  test.each<[string, string | object]>([
    ['combined', `192.0.2.1 - - ${CLF} "GET /a?b HTTP/1.1" 200 5 "-" "curl"`],
    ['combined behind a proxy', `10.0.0.1 - - ${CLF} "GET /a?b HTTP/2.0" 200 5 "-" "curl" "${forwarded}"`],
    ['combined with a forged hop', `192.0.2.1 - - ${CLF} "GET /a?b HTTP/1.1" 200 - "-" "curl" "203.0.113.1"`],
    ['combined over a socket', `unix: - - ${CLF} "GET /a?b HTTP/1.1" 200 5 "-" "curl" "192.0.2.1"`],
    ['combined with the hops first', `${forwarded}, 10.0.0.1 - - ${CLF} "GET /a?b HTTP/1.1" 200 5 "-" "curl"`],
    [
      'a classic ELB',
      `${ISO} lb 192.0.2.1:4 10.0.0.2:80 0.1 0.1 0.1 200 200 0 5 "GET http://h:80/a?b HTTP/1.1" "curl" - -`,
    ],
    [
      'an ALB',
      `h2 2031-01-15T12:00:09.1Z app/lb/1 192.0.2.1:4 - -1 -1 -1 503 - 0 5 "GET https://h:443/a?b HTTP/2.0" "curl" C TLSv1.2 - "Root=1" "h" "-" 0 ${ISO} "forward" "-"`,
    ],
    [
      'Envoy Gateway',
      {
        start_time: ISO,
        method: 'GET',
        'x-envoy-origin-path': '/a?b',
        'user-agent': 'curl',
        downstream_remote_address: '192.0.2.1:5',
      },
    ],
    [
      'Traefik behind a balancer',
      {
        StartUTC: ISO,
        ClientAddr: '10.0.0.1:9',
        ClientHost: forwarded,
        RequestMethod: 'GET',
        RequestPath: '/a?b',
        'request_User-Agent': 'curl',
      },
    ],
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

const COMBINED = `192.0.2.1 - - ${CLF} "GET /a HTTP/1.1" 200 5 "-" "curl"`;
const REQUEST = { time: NOON, ip: '192.0.2.1', user: undefined, method: 'GET', path: '/a' };
const NANO = '2031-01-15T12:00:07.000000001Z';

describe.each([
  ['combined', COMBINED],
  ['JSON', JSON.stringify({ time: ISO, remote_addr: '192.0.2.1', method: 'GET', uri: '/a', message: 'done' })],
  ['Envoy', `[${ISO}] "GET /a HTTP/2" 200 - 0 5 3 - "192.0.2.1" "curl" "id" "h" "-"`],
  [
    'HAProxy',
    '192.0.2.1:4 [15/Jan/2031:12:00:00.000] web~ app/<NOSRV> 0/-1/-1/-1/+0 503 +5 - - SC-- 1/1/0/0/+0 0/0 {a|b} "GET /a HTTP/1.1"',
  ],
])('%s', (format, line) => {
  test.each<[string, string | object]>([
    ['CRI', `${NANO} stdout F ${line}`],
    ['Docker JSON', { log: `${line}\n`, stream: 'stdout', time: NANO }],
    ['docker compose logs', `web-1     | ${line}`],
    ['docker compose logs', `\x1b[36mweb_1 |\x1b[0m ${line}`],
    ['timestamped lines in kubectl logs --prefix', `[pod/web-7d9/nginx] ${NANO} ${line}`],
    ['syslog', `Jan  5 12:00:07 edge1 nginx[12]: ${line}`],
    ['syslog', `<134>Jan 15 12:00:07 haproxy[1]: ${line}`],
    ['syslog', `2031-01-15T12:00:07.5+01:00 edge1.example docker/web[1]: ${line}`],
    ['syslog', `<190>1 ${ISO} edge1 nginx 12 - [meta a="\\]"] ${line}`],
    ['JSON', { MESSAGE: line, __REALTIME_TIMESTAMP: `${NOON}000` }],
    ['CRI in JSON', { date: NOON, path: '/var/log/pods/web.log', log: `${NANO} stdout F ${line}` }],
  ])('in %s', (wrapper, wrapped) =>
    expect(read(wrapped)).toMatchObject({ ...REQUEST, format: `${format} in ${wrapper}` }),
  );
});

function readAll(lines: (string | object)[]) {
  const unwrapper = new Unwrapper(anyFormatReader(), identity);
  return lines.map((line) => {
    const entry = unwrapper.read(typeof line === 'string' ? line : JSON.stringify(line));
    return typeof entry === 'string' ? entry : { ...entry, ...entry.attributes, ip: entry.attributes.ip?.text };
  });
}

test('a line that its runtime has cut up is joined, stream by stream', () => {
  const [head, tail] = [COMBINED.slice(0, 10), COMBINED.slice(10)];
  expect(readAll([`${NANO} stdout P ${head}`, `${NANO} stderr F oops`, `${NANO} stdout F ${tail}`])).toMatchObject([
    'not a request',
    expect.stringContaining('not in a known format'),
    REQUEST,
  ]);
  const long = COMBINED.replace('curl', 'x'.repeat(17_000));
  const parts = [long.slice(0, 16_384), `${long.slice(16_384)}\n`].map((log) => ({
    log,
    stream: 'stdout',
    time: NANO,
  }));
  expect(readAll(parts)).toMatchObject(['not a request', REQUEST]);
});

test('W3C lines follow the latest #Fields', () => {
  const [, , iis, short, , cloudFront] = readAll([
    '#Software: Microsoft Internet Information Services 10.0',
    '#Fields: date time s-ip cs-method cs-uri-stem cs-username c-ip cs(User-Agent) sc-status X-Forwarded-For',
    '2031-01-15 12:00:00 10.0.0.9 GET /a - 10.0.0.1 Mozilla/5.0+(X11) 404 192.0.2.1,+10.0.0.2',
    '2031-01-15 12:00:00 10.0.0.9 GET /a',
    '#Fields: date time x-edge-location c-ip cs-method cs(Host) cs-uri-stem cs(User-Agent) x-host-header',
    '2031-01-15\t12:00:00\tFRA\t192.0.2.1\tGET\td1.cloudfront.net\t/a%2520b\tMozilla/5.0%20(X11)\tshop.example',
  ]);
  const headers = { 'user-agent': 'Mozilla/5.0 (X11)' };
  expect(iis).toMatchObject({ ...REQUEST, format: 'W3C', status: 404, headers });
  expect(short).toContain('not in a known format');
  expect(cloudFront).toMatchObject({ ...REQUEST, path: '/a%20b', host: 'shop.example', headers });
});

test("HAProxy's IPv6 client, absolute URL and escapes", () => {
  const line =
    '2001:db8::1:4000 [15/Jan/2031:12:00:00.250] web app/a 0/0/0/1/1 200 5 - - ---- 1/1/0/0/0 0/0 "GET https://h/caf#C3#A9 HTTP/2.0"';
  expect(read(line)).toMatchObject({ time: NOON + 250, ip: '2001:db8::1', host: 'h', path: '/café', status: 200 });
});

test.each(['http.log.error', 'http.log.error.log0', 'http.handlers.reverse_proxy'])(
  "Caddy's %s is no request",
  (logger) => {
    const line = { ts: NOON, request: { remote_ip: '192.0.2.1', method: 'GET', uri: '/a' } };
    expect(
      readAll([
        { ...line, logger },
        { ...line, logger: 'http.log.access.log0' },
      ]),
    ).toMatchObject(['not a request', REQUEST]);
  },
);

describe('--format', () => {
  const TIME = CLF.slice(1, -1);
  test.each([
    [
      '$time_iso8601 $remote_addr:$remote_port $request $status',
      '2031-01-15T12:00:00+00:00 192.0.2.1:44 GET /a HTTP/1.1 200',
    ],
    [
      '$remote_addr | $time_local | $request_method $host$uri$is_args$args',
      `192.0.2.1 | ${TIME} | GET h.example/a?b=1`,
    ],
    [
      String.raw`$msec\t$http_x_forwarded_for\t"$request"\t$remote_user\t.`,
      `${NOON / 1000}.000\t192.0.2.1, 10.0.0.1\t"GET /a HTTP/2.0"\t-\t.`,
    ],
    [
      `log_format main escape=json '$upstream_addr $remote_addr [$time_local] '\n    '"$http_user_agent" "$request"';`,
      String.raw`10.1.1.1:80, 10.1.1.2:80 192.0.2.1 ${CLF} "a\" \"b" "GET /a HTTP/1.1"`,
    ],
  ])('%s', (format, line) => {
    expect(read(line, logFormatReader(format))).toMatchObject(REQUEST);
    expect(read(`${NANO} stdout F ${line}`, logFormatReader(format))).toMatchObject({
      ...REQUEST,
      format: '--format in CRI',
    });
    expect(read(COMBINED, logFormatReader(format))).toContain('not in a known format');
  });

  test.each([
    ['$msec $http_user_agent $request_method $request_uri', 'Mozilla/5.0 (X11; Linux) GET /a'],
    ['$msec $http_user_agent $request_method $request_uri', 'a b GET'],
    ['$msec $remote_user $uri', 'Ann Lee /a'],
    ['$msec $http_authorization $remote_user "$request"', 'Bearer abc alice "GET /a HTTP/1.1"'],
  ])('lets no value spill into the next in %s', (format, rest) => {
    expect(read(`1926244800.5 ${rest}`, logFormatReader(format))).toContain('not in a known format');
  });

  test('takes spaces where only one value can have them', () => {
    const reader = logFormatReader('$msec $request_time $uri $http_user_agent');
    expect(read('1926244800.5 0.004 /a A B', reader)).toMatchObject({ path: '/a', headers: { 'user-agent': 'A B' } });
  });

  test.each([`${NANO} stdout F `, `${NANO} `, 'web-1  | ', `<190>1 ${ISO} edge1 nginx 12 - - `])(
    'does not take "%s" for part of its first value',
    (prefix) => {
      const reader = logFormatReader('$remote_user [$time_local] "$request"');
      expect(read(`${prefix}alice ${CLF} "GET /a HTTP/1.1"`, reader)).toMatchObject({ user: 'alice' });
    },
  );

  test('gives the identity headers', () => {
    const reader = logFormatReader('$msec $http_x_api_key $http_x_user_id');
    expect(read(String.raw`1926244800.5 key jos\xC3\xA9`, reader)).toMatchObject({ apiKey: 'key', user: 'josé' });
  });

  test.each([
    ['$remote_addr "$request"', 'it needs $time_local'],
    ['$msec $request_time$pipe', 'nothing stands between $request_time and $pipe'],
  ])('%s is refused', (format, cause) => expect(() => logFormatReader(format)).toThrow(cause));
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
  ['hello', 'not in a known format'],
  [`web-7d9 nginx ${COMBINED}`, 'not in a known format'],
  [`10.0.0.1 - ${COMBINED}`, 'not in a known format'],
  [`10.0.0.1 shop.example - - ${CLF} "GET / HTTP/1.1" 200 5`, 'not in a known format'],
  [`10.0.0.1 - [192.0.2.1] - - ${CLF} "GET / HTTP/1.1" 200 5`, 'not in a known format'],
  [{ log: 'starting\n', stream: 'stderr', time: ISO }, 'not in a known format'],
  [`10.0.0.1 - 192.0.2.1 ${CLF} "GET / HTTP/1.1" 200 5`, 'not in a known format'],
  [`10.0.0.1 - 192.0.2.1, 10.0.0.2 ${CLF} "GET / HTTP/1.1" 200 5`, 'not in a known format'],
  ['192.0.2.1:4 [15/Jan/2031:12:00:00.250] web app/a 0/0/0/1/1 200 5 - - ---- 1/1/0/0/0 0/0 "GET /aaa', 'cut short'],
  ['2031/01/15 12:00:00.000\t\x1b[34mINFO\x1b[0m\thttp.log.access.log0\thandled request\t{}', '"format json"'],
  ['[notice] started', 'not in a known format'],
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

test.each([' ', ' [', '" "', '1 ', '\\', 'a,', '1:', '[a]'])('a longest line of %j is read quickly', (filler) => {
  const started = performance.now();
  for (const start of [
    'a b c',
    '1',
    '<1>1 a b c d e ',
    `a - - ${CLF} "GET /`,
    `[${ISO}] "GET / HTTP/1.1" 200 "-" 0 "-" "`,
  ])
    read(start.padEnd(MAX_LINE_BYTES, filler));
  expect(performance.now() - started).toBeLessThan(2000);
});
