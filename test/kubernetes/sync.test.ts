import { expect, it } from 'vitest';
import { startApiStandIn } from '../support/api-stand-in.js';
import { eventually } from '../support/eventually.js';
import { application, pod, rateLimit, routeGroup, routes } from '../support/kubernetes-objects.js';
import { startReplica } from '../support/replica.js';

await import('../../src/kubernetes/sync.js');

async function following(objects, { watchMs = 60_000, fault = undefined, namespace = undefined } = {}) {
  const api = await startApiStandIn();
  api.apply(
    application('shop', ['10.0.0.1', '10.0.0.2'], '10.96.0.1'),
    application('a', ['10.0.1.1', 'fd00::1']),
    objects,
  );
  if (fault) api.fault = fault;
  const replica = await startReplica({});
  await replica.runtime.followCluster({
    kubeconfig: api.kubeconfig,
    namespace,
    timing: { watchMs, steadyMs: 40, firstRetryMs: 10, lastRetryMs: 50 },
  });
  const { engine } = replica.runtime.checks;
  return {
    ...replica,
    api,
    engine,
    enforces: (...names) =>
      eventually(() => expect(engine.policy.rules.map(({ name }) => name.split('/')[2])).toEqual(names)),
    /** The rule and verdict for a connection between two addresses. */
    async between(source, destination, dryRun = false) {
      const { allowed, top } = await engine.check({ connection: { source, destination } }, { dryRun });
      return top && `${top.rule.name.split('/')[2]} ${allowed}`;
    },
  };
}
const named = (name, more = {}) => rateLimit(name, { to: `Service/${name}`, ...more });

it('lists in pages, and follows creation, edits and deletion', async () => {
  const { api, enforces, check } = await following(['a', 'b', 'c', 'd', 'e'].map((name) => named(name)));
  await enforces('a', 'b', 'c', 'd', 'e');
  api.delete(named('b'));
  api.apply(named('f'), named('a', { burst: 4, delay: 'nodelay' }));
  await enforces('a', 'c', 'd', 'e', 'f');
  expect((await check({ host: 'a.default' })).limit).toBe(5);
});

it('counts for each destination Pod, for a Service as one, and with the annotation over all Pods', async () => {
  const { api, between, check, enforces } = await following([rateLimit('r', { from: ['Deployment/a'] })]);
  expect(await between('10.0.1.1', '10.0.0.1')).toBe('r true');
  expect(await between('FD00:0::1', '::ffff:10.0.0.1')).toBe('r false');
  expect(await between('10.0.1.1', '10.0.0.2')).toBe('r true');
  expect(await between('10.0.1.1', '10.96.0.1')).toBe('r true');
  expect((await check({ labels: { source: 'Pod/default/a-0', destination: 'Service/default/shop' } })).allowed).toBe(
    false,
  );
  expect(await between('10.9.9.9', '10.0.0.1')).toBeUndefined();

  api.apply(
    rateLimit('g', { to: 'Deployment/shop' }, { annotations: { 'weir.io/scope': 'global', 'weir.io/status': '429' } }),
  );
  await enforces('r', 'g');
  expect([await between('10.9.9.9', '10.0.0.1'), await between('10.9.9.8', '10.0.0.2')]).toEqual(['g true', 'g false']);
  expect((await check({ labels: { destination: 'Pod/default/shop-0' } })).status).toBe(429);
});

it('follows a reused address to the newer Pod, and recompiles nothing for it', async () => {
  const { api, between, engine } = await following([
    rateLimit('old', { from: ['Service/a'] }),
    rateLimit('new', { from: ['Daemonset/d'] }),
  ]);
  const { policy } = engine;
  const reaches = (verdict) =>
    eventually(async () => expect(await between('10.0.1.1', '10.0.0.1', true)).toBe(verdict));
  const successor = pod('d-x', 'd', '10.0.1.1', [{ kind: 'DaemonSet', name: 'd', controller: true }]);
  await reaches('old true');
  api.apply(successor);
  await reaches('new true');
  api.delete(pod('a-0', 'a', '10.0.1.1'));
  api.apply({ ...successor, status: { ...successor.status, phase: 'Succeeded' } });
  await reaches(undefined);
  expect(engine.policy).toBe(policy);
});

it('lets the oldest win, and tells of each loser by an Event, a log line and a metric', async () => {
  const from = ['Deployment/a'];
  const { api, enforces, between, metric, log } = await following([
    rateLimit('z-oldest', { from }),
    rateLimit('duplicate', { from }),
    rateLimit('overlapping', { from, to: 'Deployment/shop' }),
    rateLimit('invalid', { delay: 'soon' }),
    { ...named('empty'), spec: undefined },
    routeGroup('bad', [{ pathRegex: '(' }]),
    routeGroup('bad-and-slow', [{ pathRegex: '(\\pL{1,999}' }]),
  ]);
  await enforces('z-oldest', 'overlapping');
  expect(await between('10.0.1.1', '10.0.0.1')).toBe('z-oldest true');
  const losers = ['bad', 'bad-and-slow', 'duplicate', 'empty', 'invalid', 'overlapping'];
  await eventually(() => expect(api.events.map(({ involvedObject }) => involvedObject.name).sort()).toEqual(losers));
  expect(api.events.every(({ type }) => type === 'Warning')).toBe(true);
  expect(await metric('weir_kubernetes_rejected_resources')).toBe(6);
  expect(log()).toContain('the older RateLimit default/z-oldest already limits');

  api.delete(rateLimit('z-oldest', {}));
  await enforces('duplicate', 'overlapping');
  expect(api.events).toHaveLength(6);
});

it.each([403, 404, 429, 500])('keeps its rules while the API server answers %i, then catches up', async (status) => {
  const { api, enforces, metric } = await following([named('a')]);
  api.fault = () => status;
  api.dropWatches();
  api.apply(named('b'));
  await eventually(async () => (await metric('weir_kubernetes_watches_down')) === 5);
  await enforces('a');
  api.fault = () => undefined;
  await enforces('a', 'b');
  await eventually(async () => (await metric('weir_kubernetes_watches_down')) === 0);
});

it('resumes from a bookmark, and after a 410 lists again and infers deletions', async () => {
  const { api, enforces } = await following([named('a'), named('b')]);
  await eventually(() => api.watching() === 5);
  api.apply(pod('other', 'other', '10.0.9.9'));
  const version = api.bookmark();
  api.requests.length = 0;
  api.dropWatches();
  await eventually(() => api.watching() === 5);
  expect(api.requests.map(({ searchParams }) => searchParams.get('resourceVersion'))).toEqual(Array(5).fill(version));

  api.dropWatches();
  api.delete(named('a'));
  api.compact();
  await enforces('b');
});

it('leaves a connection that has gone silent', async () => {
  const { api, enforces } = await following([], { watchMs: 300 });
  await eventually(() => api.watching() === 5);
  api.dropWatches(true);
  api.apply(named('a'));
  await enforces('a');
});

it('takes up a rotated token', async () => {
  const { api, enforces } = await following([]);
  api.rotateToken('second');
  api.dropWatches();
  api.apply(named('a'));
  await enforces('a');
});

it('waits for a CRD, takes whichever version is served, and keeps to its namespace', async () => {
  const objects = [
    named('a', { rules: routes('g') }),
    routeGroup('g', [{}]),
    rateLimit('far', {}, { namespace: 'other' }),
  ];
  const { api, enforces, log } = await following(objects, {
    namespace: 'default',
    fault: (path) => (path.includes('smi') ? 404 : undefined),
  });
  expect(log()).toContain('is its CRD installed?');
  api.fault = (path) => (/v1alpha[24]/.test(path) ? 404 : undefined);
  await enforces('a');
});

it('recompiles nothing and repeats no warning when a list brings no change that matters', async () => {
  const invalid = rateLimit('invalid', { delay: 'soon' });
  const { api, engine, between, enforces, log } = await following([rateLimit('r', { from: ['Service/a'] }), invalid]);
  await eventually(() => api.watching() === 5 && api.events.length === 1);
  const { policy } = engine;

  api.dropWatches();
  api.apply({ ...invalid, metadata: { ...invalid.metadata, annotations: { 'example.com/synced': 'now' } } });
  api.apply(pod('a-9', 'a', '10.0.1.9'));
  api.delete(pod('a-0', 'a', '10.0.1.1'));
  api.compact();
  await eventually(() => api.watching() === 5);
  expect([await between('10.0.1.9', '10.0.0.1'), await between('10.0.1.1', '10.0.0.1')]).toEqual(['r true', undefined]);
  expect(engine.policy).toBe(policy);

  api.apply(named('later'));
  await enforces('r', 'later');
  expect(log().match(/Not enforced/g)).toHaveLength(1);
});

it('follows changes to labels, selectors, owners and annotations', async () => {
  const { api, between, check } = await following([
    rateLimit('by-service', { from: ['Service/a'] }),
    rateLimit('by-owner', { from: ['Deployment/b'] }),
  ]);
  const reaches = (verdict) =>
    eventually(async () => expect(await between('10.0.1.1', '10.0.0.1', true)).toBe(verdict));
  const [replicaSet, service] = application('a', []);
  await reaches('by-service true');
  api.apply(pod('a-0', 'relabelled', '10.0.1.1', [{ kind: 'ReplicaSet', name: 'a-7f', controller: true }]));
  await reaches(undefined);
  api.apply({ ...service, spec: { selector: { app: 'relabelled' } } });
  await reaches('by-service true');
  api.delete(service);
  await reaches(undefined);
  const ownerReferences = [{ kind: 'Deployment', name: 'b', controller: true }];
  api.apply({ ...replicaSet, metadata: { ...replicaSet.metadata, ownerReferences } });
  await reaches('by-owner true');
  api.apply(rateLimit('by-owner', { from: ['Deployment/b'] }, { annotations: { 'weir.io/status': '429' } }));
  await eventually(async () => (await check({ ip: '10.0.1.1', host: 'shop.default' })).status === 429);
});

it('gives a reused address back to the older Pod when the newer one goes first', async () => {
  const { api, between } = await following([rateLimit('old', { from: ['Service/a'] })]);
  const reaches = (verdict) =>
    eventually(async () => expect(await between('10.0.1.1', '10.0.0.1', true)).toBe(verdict));
  const successor = pod('d-x', 'd', '10.0.1.1');
  api.apply(successor);
  await reaches(undefined);
  api.delete(successor);
  await reaches('old true');
});
