import { describe, expect, it } from 'vitest';
import { startApiStandIn } from '../support/api-stand-in.js';
import { startEnvoy } from '../support/envoy.js';
import { eventually } from '../support/eventually.js';
import { serve, startGateway } from '../support/forward-auth.js';
import { application, rateLimit, routeGroup, routes } from '../support/kubernetes-objects.js';
import { metricValue } from '../support/metrics.js';
import { program } from '../support/programs.js';
import { startRedis } from '../support/redis.js';
import { startWeir } from '../support/weir.js';

const BURSTS = [{}, { burst: 2 }, { burst: 2, delay: 'nodelay' }, { burst: 2, delay: 1 }, { burst: 4, delay: 2 }];
const CALLERS = [
  'one',
  'free',
  'left',
  'right',
  'get',
  'either',
  'all-three',
  ...BURSTS.map((_, index) => `burst${index}`),
];
const addressOf = (caller) => `127.0.1.${CALLERS.indexOf(caller) + 1}`;
const from = (...callers) => ({ from: callers.map((caller) => `Deployment/${caller}`) });

describe.skipIf(!program('envoy'))('SMI resources, through a real Envoy sidecar', async () => {
  if (!program('envoy')) return;
  const api = await startApiStandIn(100);
  const one = rateLimit('one', from('one'));
  const resources = [
    one,
    rateLimit('two', from('left', 'right')),
    rateLimit('get', { ...from('get'), rate: '1r/m', rules: routes('g', 'get-only') }),
    rateLimit('either', { ...from('either'), rate: '1r/m', rules: routes('g', 'get-only', 'demo') }),
    rateLimit('all-three', { ...from('all-three'), rate: '1r/m', rules: routes('g', 'v2') }),
    ...BURSTS.map((spec, index) => rateLimit(`burst${index}`, { ...from(`burst${index}`), rate: '1r/s', ...spec })),
  ];
  api.apply(application('shop', ['127.0.0.1']), ...CALLERS.map((caller) => application(caller, [addressOf(caller)])));
  const weir = await startWeir({
    redis: (await startRedis()).url,
    args: ['--kubernetes', '--kubeconfig', api.kubeconfig],
  });
  const envoy = await startEnvoy('ext-authz-grpc.yaml', { weirHttpPort: weir.httpPort, weirGrpcPort: weir.grpcPort });
  const enforcing = (count) => eventually(async () => metricValue(await weir.metrics(), 'weir_policy_rules') === count);
  const demo = { 'X-Demo': '^true$' };
  api.apply(
    resources,
    routeGroup('g', [
      { name: 'get-only', methods: ['GET'] },
      { name: 'demo', headers: demo },
      { name: 'v2', pathRegex: '/v2', headers: demo, methods: ['GET'] },
    ]),
  );
  await enforcing(resources.length);

  const send = (caller, request = {}) => envoy.request({ from: addressOf(caller), ...request });
  const twice = async (caller, request?) => [
    (await send(caller, request)).status,
    (await send(caller, request)).status,
  ];
  const waitOf = async (caller) => Number((await send(caller)).headers['retry-after']);

  it('limit a listed caller to its share, whatever it claims to be, and leave the others free', async () => {
    expect(await twice('one', { headers: { 'x-forwarded-for': addressOf('free'), host: 'other' } })).toEqual([
      200, 503,
    ]);
    expect(await waitOf('one')).toBeLessThanOrEqual(6);
    expect(await twice('free')).toEqual([200, 200]);
    for (const caller of ['left', 'right']) {
      expect(await twice(caller)).toEqual([200, 503]);
      expect(await waitOf(caller)).toSatisfy((seconds) => seconds > 6 && seconds <= 12);
    }
  });

  const headers = { 'x-demo': 'true' };
  it.each([
    ['get', [{ method: 'POST' }], {}],
    ['either', [{ method: 'POST' }], { method: 'POST', headers }],
    [
      'all-three',
      [{ path: '/v2' }, { path: '/v1', headers }, { method: 'POST', path: '/v2', headers }],
      { path: '/v2/x', headers },
    ],
  ])('limit only what the routes of %s match', async (caller, free, limited) => {
    expect(await twice(caller, limited)).toEqual([200, 503]);
    for (const request of free) expect(await twice(caller, request)).toEqual([200, 200]);
  });

  it('stop limiting once deleted', async () => {
    api.delete(one);
    await enforcing(resources.length - 1);
    expect(await twice('one')).toEqual([200, 200]);
  });

  it.skipIf(!program('nginx'))('hold and deny a burst as real nginx does', async () => {
    const backendPort = await serve((_request, response) => response.end());
    const zones = BURSTS.map((_, index) => `limit_req_zone $server_port zone=z${index}:64k rate=1r/s;`);
    const locations = BURSTS.map(({ burst, delay }, index) => {
      const options = [burst && `burst=${burst}`, delay === 'nodelay' ? delay : delay && `delay=${delay}`].filter(
        Boolean,
      );
      return `location /${index} { limit_req zone=z${index} ${options.join(' ')}; proxy_pass http://127.0.0.1:9000; }`;
    });
    const edit = () =>
      `events {} http { ${zones.join(' ')} server { listen 127.0.0.1:10000; ${locations.join(' ')} } }`;
    const nginx = await startGateway('nginx', { weirPort: 0, backendPort, edit });

    /** How many of six requests at once pass, and the whole seconds that the last was held at least. */
    async function burst(request) {
      const started = performance.now();
      const replies = await Promise.all(Array.from({ length: 6 }, request));
      return {
        passed: replies.filter(({ status }) => status === 200).length,
        heldSeconds: (performance.now() - started) / 1000 + 0.05,
      };
    }
    const [ours, theirs] = await Promise.all([
      Promise.all(BURSTS.map((_, index) => burst(() => send(`burst${index}`)))),
      Promise.all(BURSTS.map((_, index) => burst(() => nginx.request({ path: `/${index}` })))),
    ]);
    for (const results of [ours, theirs]) {
      expect(results.map(({ passed }) => passed)).toEqual([1, 3, 3, 3, 5]);
      for (const [index, seconds] of [0, 2, 0, 1, 2].entries())
        expect(results[index].heldSeconds).toBeGreaterThan(seconds);
    }
  });
});
