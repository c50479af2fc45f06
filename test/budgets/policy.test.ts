import { expect, it } from 'vitest';
import { describeRule } from '../../src/policy/describe.js';
import { replay } from '../../src/replay/replay.js';
import { sourceOf } from '../replay/logs.js';
import { oneRule, policyOf } from '../support/engine.js';
import { runWeir } from '../support/weir.js';

const daily = (timezone) => oneRule({ algorithm: 'fixed-window', rate: '5/day', timezone });

it.each([
  [daily('America/New_Yrok'), 'unknown time zone; did you mean "America/New_York"?'],
  [daily('New York'), 'did you mean "America/New_York"?'],
  [daily('Europe/Tokyo'), 'did you mean "Asia/Tokyo"?'],
  [daily('EST'), 'use an IANA name'],
  [oneRule({ concurrent: 2 }, { unit: 'tokens' }), 'needs a rate'],
  [daily('+05:30'), 'use an IANA name'],
  [oneRule({ rate: '5/day', timezone: 'UTC' }), 'timezone: belongs to a fixed window'],
  [oneRule({ algorithm: 'fixed-window', rate: '5/hour', timezone: 'UTC' }), 'needs a period of whole days'],
  [oneRule('5/min', { countIf: { status: 4011 } }), 'write a status, such as 401, or a class'],
  [oneRule('5/min', { countIf: { status: [] } }), 'countIf.status'],
  [oneRule('5/min', { settleWithin: '1min' }), 'settleWithin: needs "unit" or "countIf"'],
  [oneRule('5/min', { unit: 'input tokens' }), 'a name is up to 100 letters'],
])('refuses %j', (policy, message) => expect(() => policyOf(policy)).toThrow(message));

it('sums a rule up with its unit, zone and condition', () => {
  const limit = { algorithm: 'fixed-window', rate: '500/month', timezone: 'Asia/Tokyo' };
  const [{ spec }] = policyOf(oneRule(limit, { by: 'user', unit: 'yen', countIf: { status: '2xx' } })).rules;
  expect(describeRule(spec)).toBe('500 yen/month fixed-window in Asia/Tokyo by user; only if the status is 2xx');
});

it('explains units', async () => {
  const args = ['explain', '--policy', 'examples/model-gateway.yaml', '--api-key', 'k'];
  expect((await runWeir(args)).stdout).toContain('+ tokens applies to tokens\n    40000 tokens/min token-bucket');
  const { rules } = JSON.parse((await runWeir([...args, '--json'])).stdout);
  expect(rules.map(({ unit }) => unit)).toEqual([undefined, 'tokens', undefined]);
});

async function* bytesOf(lines) {
  yield Buffer.from(lines.join('\n'));
}

it.each([
  (status) => `192.0.2.1 - - [15/Jan/2031:12:00:00 +0000] "POST /login HTTP/1.1" ${status} 5 "-" "curl"`,
  (status) =>
    `[2031-01-15T12:00:00.000Z] "POST /login HTTP/1.1" ${status} - 0 5 1 1 "192.0.2.1" "curl" "id" "host" "-"`,
  (status) => JSON.stringify({ time: '2031-01-15T12:00:00Z', remote_addr: '192.0.2.1', status: `${status}` }),
  (status) => JSON.stringify({ start_time: '2031-01-15T12:00:00Z', ip: '192.0.2.1', response_code: status }),
  (status) => JSON.stringify({ StartUTC: '2031-01-15T12:00:00Z', ClientHost: '192.0.2.1', DownstreamStatus: status }),
])("replays countIf by the log's status, in format %#", async (lineWith) => {
  const lines = [...Array(20).fill(200), ...Array(8).fill(401)].map(lineWith);
  const policy = policyOf(oneRule('5/min', { by: 'ip', countIf: { status: 401 } }));
  expect(await replay([sourceOf(() => bytesOf(lines))], policy)).toMatchObject({ allowed: 25, denied: 3 });
});

it("replays a JSON log's costs", async () => {
  const lines = Array(5).fill(JSON.stringify({ time: '2031-01-15T12:00:00Z', costs: { tokens: 30 } }));
  const report = await replay([sourceOf(() => bytesOf(lines))], policyOf(oneRule('100/min', { unit: 'tokens' })));
  expect(report).toMatchObject({ allowed: 3, denied: 2 });
});
