import { expect, it } from 'vitest';
import { readTicket } from '../../src/api/ticket.js';
import { startReplica } from '../support/replica.js';
import sample, { tickets } from './format-1-additions.json';
import { openSample } from './samples.js';

// The kinds that version 0.2 added to format 1. User `a` reserved 100 tokens at `time`, and again 1.5 s later. Then the first
// request was reported, with 70 tokens and status 500. A descriptor cost 4 under each way of counting.
const { redis, board, check, checks, domainRemaining, news } = await openSample(sample);

it('reads budgets and receipts, and settles each ticket once', async () => {
  const remaining = async () => (await check({ user: 'a', cost: 0 })).limits.map(({ remaining }) => remaining);
  expect(await remaining()).toEqual([830, 835, 830, 8, 4]);
  await checks.report({ ticket: tickets.settled, status: 200, costs: { tokens: 0 } });
  expect(await remaining()).toEqual([830, 835, 830, 8, 4]);
  await checks.report({ ticket: tickets.open, status: 200, costs: { tokens: 10 } });
  expect(await remaining()).toEqual([920, 925, 920, 9, 5]);
});

it.each([{ calendarMonths: true }, { algorithm: 'sliding-window' }, { algorithm: 'token-bucket' }])(
  "reads a descriptor's counter with %o",
  async (switches) => {
    expect(await domainRemaining(switches)).toBe(5);
  },
);

it('knows which ticket was reported', async () => {
  const wasReported = (ticket) => board.markReported(...readTicket(ticket).serial);
  expect([await wasReported(tickets.settled), await wasReported(tickets.open)]).toEqual([true, false]);
});

it("reads signals, and load control's totals, gauges and memo", async () => {
  const { others, services } = await news();
  expect(others).toMatchObject({
    raisedMs: { failing: 121_500 },
    reports: [{ signals: { failing: { errors: 1 } } }],
  });
  expect(services.get('shop')).toMatchObject({
    totals: { load: { offered: 2, admitted: 2, outcomes: 1 } },
    gauges: { pool: [0.5, expect.any(Number)] },
    memo: { usual: { baselineMs: 40, rate: 20 }, capacity: 50 },
  });
});

it("reads an admin rule with a budget, beside another process's witness and heartbeat", async () => {
  const replica = await startReplica({ rules: [{ name: 'u', by: 'user', limit: '1/s' }] }, redis.url);
  expect(await replica.check({ path: '/live', costs: { tokens: 4 } })).toMatchObject({ rule: 'live', remaining: 5 });
});
