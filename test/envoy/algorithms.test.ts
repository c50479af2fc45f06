import { describe, expect, it } from 'vitest';
import { descriptor, testDomain } from '../support/domains.js';
import { NOON } from '../support/engine.js';

const DOMAIN = `domain: d
descriptors:
  - { key: a, rate_limit: { unit: minute, requests_per_unit: 2 } }
  - { key: b, rate_limit: { unit: minute, requests_per_unit: 5 } }
  - { key: q, quota_mode: true, rate_limit: { unit: minute, requests_per_unit: 1 } }
  - { key: m, rate_limit: { unit: month, requests_per_unit: 1 } }`;

describe.each([
  ['sliding-window', 60],
  ['token-bucket', 30],
])('--domain-algorithm %s', (algorithm, waitSeconds) => {
  it('gives no new allowance at the turn of a window, charges all or nothing, and says when to retry', async () => {
    const { brief, ask, clock } = testDomain(DOMAIN, {}, algorithm);
    clock.now = NOON - 1;
    await brief('a=1', 'b=1');
    expect(await brief('a=1', 'b=1')).toBe('OK: OK 0/2, OK 3/5');
    clock.now = NOON;
    expect(await brief('a=1', 'b=1')).toBe('OVER: OVER 0/2, OK 3/5');
    expect((await ask('a=1')).responseHeadersToAdd).toEqual([{ key: 'Retry-After', value: `${waitSeconds}` }]);
    clock.now += waitSeconds * 1000;
    expect(await brief('a=1')).toMatch(/^OK/);
  });

  it('counts an override so too', async () => {
    const { brief, clock } = testDomain(DOMAIN, {}, algorithm);
    const override = descriptor('x=1', { limit: { unit: 'MINUTE', requestsPerUnit: 1 } });
    clock.now = NOON - 1;
    expect(await brief(override)).toBe('OK: OK 0/1');
    clock.now = NOON;
    expect(await brief(override)).toBe('OVER: OVER 0/1');
  });

  it('charges nothing for a call that its quotas deny', async () => {
    const { brief } = testDomain(DOMAIN, {}, algorithm);
    expect([await brief('q=1', 'b=1'), await brief('q=1', 'b=1')]).toEqual([
      'OK: OK 0/1, OK 4/5',
      'OVER: OVER 0/1, OK 4/5',
    ]);
    expect(await brief('b=1')).toBe('OK: OK 3/5');
  });

  it('counts a repeated descriptor once, but adds up the costs that it names', async () => {
    const { brief } = testDomain(DOMAIN, {}, algorithm);
    const override = descriptor('x=1', { limit: { unit: 'MINUTE', requestsPerUnit: 5 } });
    const costing = (value, hitsAddend) => descriptor(`b=${value}`, { hitsAddend });
    expect(await brief(override, override)).toBe('OK: OK 4/5, OK 4/5');
    expect(await brief(costing(1, 2), costing(1, 2))).toBe('OK: OK 1/5, OK 1/5');
    expect(await brief(costing(2, 4), costing(2, 3))).toMatch(/^OVER/);
  });

  it('passes a cost of 0 while something is left, and always charges the cost that follows', async () => {
    const { brief } = testDomain(DOMAIN, {}, algorithm);
    const costing = (hitsAddend) => brief(descriptor('b=1', { hitsAddend }));
    expect([await costing(0), await costing(4), await costing(0)]).toEqual(['OK: OK 5/5', 'OK: OK 1/5', 'OK: OK 1/5']);
    await costing(9);
    expect(await costing(0)).toBe('OVER: OVER 0/5');
  });
});

it('turns a month with the calendar, where USE_CALENDAR_MONTH_RATE_LIMIT says so', async () => {
  const { ask, brief, clock } = testDomain(DOMAIN, { USE_CALENDAR_MONTH_RATE_LIMIT: 'true' });
  clock.now = Date.UTC(2031, 1, 1);
  expect((await ask('m=1')).statuses[0]).toMatchObject({
    currentLimit: { unit: 'MONTH' },
    durationUntilReset: `${28 * 86_400}s`,
  });
  clock.now = Date.UTC(2031, 2, 1) - 1;
  expect(await brief('m=1')).toBe('OVER: OVER 0/1');
  clock.now++;
  expect(await brief('m=1')).toBe('OK: OK 0/1');
});
