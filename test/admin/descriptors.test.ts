import { expect, it } from 'vitest';
import { adminOf } from '../support/admin.js';
import { descriptor } from '../support/domains.js';
import { eventually } from '../support/eventually.js';
import { startRedisProcess } from '../support/redis.js';
import { startWeir } from '../support/weir.js';

const policy = `domain: shop.eu
descriptors:
  - key: u
    descriptors: [{ key: api_key, rate_limit: { unit: year, requests_per_unit: 1 } }]`;

const redis = await startRedisProcess();
const weir = await startWeir({ policy, redis: redis.url });
const admin = adminOf(weir);
const ask = async (written, more?) =>
  (await weir.post('/json', { domain: 'shop.eu', descriptors: [descriptor(written, more)] })).status;

it("shows a descriptor's counter, and resets only that one, as the most limited list names it", async () => {
  for (const user of ['é', 'é', 'b']) await ask(`u=${user},api_key=secret`);
  const { body, text } = await admin('GET', 'descriptor?domain=shop.eu&entry=u=é&entry=api_key=secret');
  expect(body).toMatchObject({
    rule: 'shop.eu.u.api_key',
    usage: [{ limit: 1, used: 2 }],
    otherUsage: [],
    degraded: false,
  });

  const { domain, rule, subject, lookup } = await eventually(
    async () => (await admin('GET', 'traffic')).body.limited[0] ?? false,
  );
  expect([domain, subject, lookup]).toEqual(['shop.eu', body.subject, undefined]);
  const reset = await admin('POST', `descriptor/reset?${new URLSearchParams({ domain, rule, subject })}`);
  expect(reset.body.usage).toMatchObject([{ used: 0 }]);
  expect([await ask('u=é,api_key=secret'), await ask('u=b,api_key=secret')]).toEqual([200, 429]);
  expect(text + weir.output()).not.toContain('secret');
});

it('reaches the counter of an override', async () => {
  const send = () => ask('plan=a', { limit: { unit: 'YEAR', requestsPerUnit: 1 } });
  await send();
  const path = '?domain=shop.eu&entry=plan=a';
  expect((await admin('GET', `descriptor${path}`)).body).toMatchObject({
    usage: [],
    otherUsage: [{ per: 'year', used: 1 }],
  });
  await admin('POST', `descriptor/reset${path}`);
  expect([await send(), await send()]).toEqual([200, 429]);
});

it.each([
  ['domain=other&entry=u=a', 404, 'No domain has this name'],
  ['domain=shop.eu&rule=x&subject=u=a', 404, 'No rule of this domain has this name'],
  ['entry=u=a', 400, 'domain: must be given once'],
  ['domain=shop.eu', 400, 'entry: give one for each'],
  ['domain=shop.eu&entry=u', 400, 'entry[0]: must be KEY=VALUE'],
  ['domain=shop.eu&rule=shop.eu.override&subject=u=a}:other', 400, 'subject: must be as the traffic lists it'],
])('refuses %s', async (query, status, message) => {
  expect(await admin('POST', `descriptor/reset?${query}`)).toMatchObject({
    status,
    body: { message: expect.stringContaining(message) },
  });
});

it('says that nothing was reset while Redis is down', async () => {
  await redis.stop();
  const { status, body } = await admin('POST', 'descriptor/reset?domain=shop.eu&entry=plan=a');
  expect([status, body.message]).toEqual([503, expect.stringContaining('nothing was changed')]);
});
