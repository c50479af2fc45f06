import { expect, test } from 'vitest';
import { describeReport } from '../../src/replay/describe.js';
import { HardestHit } from '../../src/replay/hardest-hit.js';
import { Progress } from '../../src/replay/progress.js';
import { REORDER_LINES, ReorderBuffer } from '../../src/replay/reorder.js';
import { at, replayLines } from './logs.js';

const perUser = { name: 'per-user', by: 'user', limit: '2/min' };
const by = (user: string, ...seconds: number[]) => seconds.map((second) => at(second, { user }));

test("limits run on the log's clock, whatever the order of the lines", async () => {
  const report = await replayLines([...by('ann', 61, 0, 2, 1, 3), ...by('bob', 5, 6, 7)], [perUser]);
  expect(report).toMatchObject({ requests: 8, allowed: 5, denied: 3, to: '2031-01-15T12:01:01.000Z', evicted: false });
  expect(report.rules[0]).toMatchObject({
    applied: 8,
    denied: 3,
    hardestHit: [
      { subject: 'u=ann', denied: 2, exact: true },
      { subject: 'u=bob', denied: 1, exact: true },
    ],
    peak: { used: 2, size: 2, subject: 'u=ann', time: '2031-01-15T12:00:01.000Z' },
  });
});

test('a shadow rule reports, and denies nothing', async () => {
  const report = await replayLines(by('ann', 0, 1, 2), [{ ...perUser, shadow: true }]);
  expect(report).toMatchObject({ denied: 0, shadowDenied: 1, rules: [{ shadow: true, denied: 1 }] });
  expect(describeReport(report)).toContain('per-user (shadow): applied to 3 requests, would deny 1 (33.3%)');
});

test('the peak is the fullest of the limits, and costs count', async () => {
  const lines = [0, 10, 20].map((second) => at(second, { user: 'ann', cost: 3 }));
  const { rules } = await replayLines(lines, [{ ...perUser, limit: ['10/s', { rate: '12/min', burst: 11 }] }]);
  expect(rules[0]!.peak).toMatchObject({ used: 9, size: 12, limit: '12/min sliding-window, burst 11' });
});

test('queues and local bursts are replayed', async () => {
  const limit = { algorithm: 'token-bucket', rate: '1/s', queue: 5 };
  const report = await replayLines(by('ann', 0, 0, 0, 0), [{ ...perUser, limit, localBurst: '3/s' }]);
  expect(report).toMatchObject({ denied: 1, delayed: 2 });
});

test('rules that never applied say why; unlimited and overruled ones did apply', async () => {
  const { rules } = await replayLines(by('ann', 0), [
    { name: 'free', group: 'g', limit: 'unlimited' },
    { name: 'second', group: 'g', limit: '1/s' },
    { name: 'closed', limit: '0/s' },
    perUser,
    { name: 'keyed', by: 'apiKey', limit: '1/s' },
  ]);
  expect(rules.map(({ applied, reason }) => reason ?? applied)).toEqual([
    1,
    expect.stringContaining('group g'),
    1,
    1,
    'the request lacks apiKey',
  ]);
});

test('no API key and no control character is shown', async () => {
  const line = at(0, { user: '\x1b[2J\x9b\u202e', headers: { 'X-Api-Key': 'hunter2' } });
  const rules = ['user', 'apiKey', 'header.x-api-key'].map((by) => ({ name: by, by, limit: '0/s' }));
  const report = await replayLines([line, line.slice(0, -1), '\x1b[2J hunter2'], rules);
  expect(report.rules.map(({ hardestHit }) => hardestHit.length)).toEqual([1, 1, 1]);
  for (const shown of [describeReport(report), JSON.stringify(report)]) expect(shown).not.toMatch(/hunter2|[^\n -~]/);
});

test('unreadable lines are all counted, and the first named', async () => {
  const text = describeReport(await replayLines([at(0), ...Array(8).fill('{')], [perUser]));
  expect(text).toMatch(/Left out 8 unreadable lines:\n {2}line 2: not valid JSON\n.*line 6.*and 3 more/s);
});

test('a line beyond the buffer is left out; one from the future harms no other', async () => {
  const lines = Array.from({ length: REORDER_LINES * 1.6 }, (_, index) => at(index));
  const report = await replayLines([at(1e8), ...lines, at(0), at(REORDER_LINES)], [perUser]);
  expect(report).toMatchObject({ requests: lines.length + 2, late: { count: 1, first: [{ line: lines.length + 2 }] } });
});

test('lines that are left out take no room in the buffer', async () => {
  const junk = 'x'.repeat(10_000);
  const log = Array.from({ length: REORDER_LINES / 5 }, (_, index) => [at(index), junk]).flat();
  const report = await replayLines([...log, at(0)], [perUser]);
  expect(report).toMatchObject({ requests: REORDER_LINES / 5 + 1, late: { count: 0 } });
});

test('long lines fill the buffer sooner', () => {
  const buffer = new ReorderBuffer(10);
  for (const time of [3, 1, 2]) buffer.add({ time }, time, 5 * 1024);
  expect(buffer.overflow().flatMap(({ items }) => items)).toEqual([{ time: 1 }]);
});

test('eviction is reported, and expiry is not', async () => {
  const users = (count: number, secondsApart: number) =>
    Array.from({ length: count }, (_, index) => at(index * secondsApart, { user: `${index}` }));
  expect((await replayLines(users(101, 0), [perUser], { maxCounters: 100 })).evicted).toBe(true);
  expect((await replayLines(users(12_000, 1), [perUser], { maxCounters: 11_000 })).evicted).toBe(false);
});

test('a heavy subject is found among many, however late it starts', () => {
  const hardestHit = new HardestHit(10);
  for (let index = 0; index < 2000; index++) {
    hardestHit.add(`passer-${index}`);
    if (index >= 1000 && index % 2 === 0) hardestHit.add('heavy');
  }
  expect(hardestHit.top(1)).toEqual([{ subject: 'heavy', denied: 500, exact: false }]);
  expect(hardestHit.top(100).length).toBeLessThanOrEqual(20);
});

test.each([true, false])('progress shows only on a terminal: %s', (isTTY) => {
  let written = '';
  new Progress({ isTTY, write: (text) => (written += text) }).show(1234, 0.5);
  expect(written).toEqual(isTTY ? expect.stringContaining('1,234 lines (50%)') : '');
});

test('a repeated key, HEAD and path parameters count as they do live', async () => {
  const requests = [
    { method: 'GET', path: '/a', http_x_api_key: 'good' },
    { method: 'HEAD', path: '/a;jsessionid=1', http_x_api_key: 'good, junk1' },
    { request: { method: 'GET', uri: '/a', headers: { 'X-Api-Key': ['junk2', 'good'] } } },
  ];
  const rule = { name: 'a', match: { method: 'GET', path: '/a' }, by: ['apiKey', 'path'], limit: '1/min' };
  const report = await replayLines(
    requests.map((request, second) => at(second, request)),
    [rule],
  );
  expect(report).toMatchObject({ allowed: 1, denied: 2, rules: [{ applied: 3, denied: 2 }] });
});

test('says when it did not believe a forwarding header', async () => {
  const report = await replayLines([at(0, { remote_addr: '10.0.0.1', xff: '203.0.113.9' })], []);
  expect(describeReport(report)).toMatch(/Ignored the forwarding header of 1 request.*identity.trustedProxies/);
});
