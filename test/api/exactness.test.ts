import { Agent, request } from 'node:http';
import { expect, it } from 'vitest';
import { countAllowed } from '../support/engine.js';
import { grpcClient } from '../support/grpc.js';
import { startRedis } from '../support/redis.js';
import { startWeir } from '../support/weir.js';

const ALGORITHMS = ['sliding-window', 'token-bucket', 'fixed-window'];
const rules = ALGORITHMS.map((algorithm) => ({
  name: algorithm,
  match: { user: algorithm },
  limit: { algorithm, rate: '500/year' },
}));
const redis = await startRedis();
const replicas = await Promise.all([1, 2, 3].map(() => startWeir({ policy: { rules }, redis: redis.url })));
const agent = new Agent({ keepAlive: true, maxSockets: 150 });

const senders = replicas.flatMap(({ http, grpcPort }) => [
  grpcClient(grpcPort).check,
  (body) =>
    new Promise((resolve, reject) => {
      request(`${http}/v1/check`, { method: 'POST', agent }, (response) =>
        resolve({ allowed: response.resume().statusCode === 200 }),
      )
        .on('error', reject)
        .end(JSON.stringify(body));
    }),
]);

it.each(ALGORITHMS)('three processes pass exactly 500 of 3000 concurrent checks on a %s', async (user) => {
  expect(await countAllowed(3000, (index) => senders[index % senders.length]({ user }))).toBe(500);
});
