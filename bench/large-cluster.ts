// An API server for a cluster too large to hold: each object is written out when it is asked for.
import { once } from 'node:events';
import type { ServerResponse } from 'node:http';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { writeKubeconfig } from '../test/support/api-stand-in.js';
import { serve } from '../test/support/forward-auth.js';
import { rateLimit } from '../test/support/kubernetes-objects.js';

const REVISIONS_EACH = 3;
/** A third of the applications share one namespace; the rest have one for every fifty. */
const namespaceOf = (app: number): string => (app % 3 === 0 ? 'production' : `team-${Math.floor(app / 50)}-production`);
const nameOf = (app: number): string => `checkout-service-${app}`;
const hashOf = (app: number, revision: number): string => (0x7f00000000 + app * 16 + revision).toString(16);
const addressOf = (network: number, at: number): string => `10.${network + (at >> 16)}.${(at >> 8) & 255}.${at & 255}`;

const CREATED = '2025-03-04T05:06:07Z';
const SELECTOR = { 'app.kubernetes.io/part-of': 'storefront', 'app.kubernetes.io/name': '<app>' };
const LABELS = {
  ...SELECTOR,
  'app.kubernetes.io/instance': '<app>-production',
  'app.kubernetes.io/managed-by': 'Helm',
  'app.kubernetes.io/version': '1.42.7',
  'helm.sh/chart': 'microservice-3.11.0',
  'pod-template-hash': '<hash>',
  'security.istio.io/tlsMode': 'istio',
};

const container = (name: string) => ({
  name,
  image: `registry.example.com/storefront/${name}:1.42.7`,
  ports: [{ name: 'http', containerPort: 8080, protocol: 'TCP' }],
  env: Array.from({ length: 8 }, (_, index) => ({ name: `SETTING_NUMBER_${index}`, value: `"<app>" {${index}}` })),
  resources: { limits: { memory: '512Mi' }, requests: { cpu: '100m', memory: '256Mi' } },
  volumeMounts: [{ name: 'kube-api-access', readOnly: true, mountPath: '/var/run/secrets/kubernetes.io' }],
  readinessProbe: { httpGet: { path: '/ready', port: 8080, scheme: 'HTTP' }, periodSeconds: 10, failureThreshold: 3 },
  terminationMessagePath: '/dev/termination-log',
  imagePullPolicy: 'IfNotPresent',
});
const POD_SPEC = { containers: [container('app'), container('proxy')], restartPolicy: 'Always', nodeName: 'node-17' };

/** The outline of a value, as `managedFields` records it. */
function fieldsOf(value: unknown): object {
  if (typeof value !== 'object' || value === null) return {};
  return Object.fromEntries(Object.entries(value).map(([key, inner]) => [`f:${key}`, fieldsOf(inner)]));
}

/** Gives the object's JSON with each `<blank>` filled in. */
function template(body: { metadata: object; spec: object; status?: object }): (blanks: object) => string {
  const managedFields = Object.entries(body).map(([part, value]) => ({
    manager: `${part}-controller`,
    operation: 'Update',
    time: CREATED,
    fieldsType: 'FieldsV1',
    fieldsV1: fieldsOf({ [part]: value }),
  }));
  const identity = { name: '<name>', namespace: '<namespace>', uid: 'uid-of-<name>', resourceVersion: '<version>' };
  const metadata = { ...body.metadata, ...identity, creationTimestamp: CREATED, managedFields };
  const pieces = JSON.stringify({ ...body, metadata }).split(/<(\w+)>/);
  return (blanks) => pieces.map((piece, index) => (index % 2 ? blanks[piece] : piece)).join('');
}

const ownedBy = (kind: string, name: string) => [{ apiVersion: 'apps/v1', kind, name, uid: name, controller: true }];
const podWith = (labels: object) =>
  template({
    metadata: {
      labels,
      annotations: { 'prometheus.io/scrape': 'true', 'checksum/config': 'c0ffee'.repeat(10) },
      ownerReferences: ownedBy('ReplicaSet', '<app>-<hash>'),
    },
    spec: POD_SPEC,
    status: {
      phase: 'Running',
      conditions: ['Initialized', 'Ready', 'ContainersReady', 'PodScheduled'].map((type) => ({
        type,
        status: 'True',
        lastTransitionTime: CREATED,
      })),
      podIP: '<address>',
      podIPs: [{ ip: '<address>' }],
      containerStatuses: POD_SPEC.containers.map(({ name, image }) => ({
        name,
        image,
        imageID: `${image}@sha256:${'ab'.repeat(32)}`,
        containerID: `containerd://<name>-${name}`,
        state: { running: { startedAt: CREATED } },
      })),
    },
  });
const replicaSet = template({
  metadata: { labels: LABELS, ownerReferences: ownedBy('Deployment', '<app>') },
  spec: { selector: { matchLabels: SELECTOR }, template: { metadata: { labels: LABELS }, spec: POD_SPEC } },
});
const service = template({
  metadata: { labels: SELECTOR },
  spec: { selector: SELECTOR, clusterIP: '<address>', clusterIPs: ['<address>'], ports: [{ port: 80 }] },
});
const limit = template(rateLimit('<app>', { to: 'Service/<app>', rate: '1000000r/s', burst: 1e6, delay: 'nodelay' }));

export interface ClusterSize {
  readonly pods: number;
  readonly podsEach: number;
  readonly rateLimits: number;
  /** Gives each Pod a label of its own, as a StatefulSet does. */
  readonly uniqueLabels: boolean;
}

export async function startLargeCluster({ pods, podsEach, rateLimits, uniqueLabels }: ClusterSize) {
  const apps = Math.ceil(pods / podsEach);
  const pod = podWith(uniqueLabels ? { ...LABELS, 'statefulset.kubernetes.io/pod-name': '<name>' } : LABELS);
  const watches = new Map<string, ServerResponse>();
  const allowed = new Set<string>();
  let version = 1;
  let rollouts = 0;

  const blanksOf = (app: number, revision = 0) => ({
    app: nameOf(app),
    name: nameOf(app),
    namespace: namespaceOf(app),
    hash: hashOf(app, revision),
    version,
  });
  function podBlanks(index: number) {
    const app = Math.floor(index / podsEach);
    const blanks = blanksOf(app, app % 10 === 0 ? rollouts % REVISIONS_EACH : 0);
    return { ...blanks, name: `${blanks.app}-${blanks.hash}-${index.toString(36)}`, address: addressOf(0, index) };
  }
  function replicaSetAt(index: number): string {
    const blanks = blanksOf(Math.floor(index / REVISIONS_EACH), index % REVISIONS_EACH);
    return replicaSet({ ...blanks, name: `${blanks.app}-${blanks.hash}` });
  }
  const collections: Record<string, { size: number; at: (index: number) => string }> = {
    pods: { size: pods, at: (index) => pod(podBlanks(index)) },
    replicasets: { size: apps * REVISIONS_EACH, at: replicaSetAt },
    services: { size: apps, at: (app) => service({ ...blanksOf(app), address: addressOf(96, app) }) },
    ratelimits: { size: rateLimits, at: (app) => limit(blanksOf(app)) },
    httproutegroups: { size: 0, at: () => '' },
  };

  /** Pauses often, so that the lists of several kinds go out together. */
  async function writeEach(response: ServerResponse, from: number, to: number, textAt: (index: number) => string) {
    for (let index = from; index < to && !response.destroyed; index++) {
      response.write(textAt(index));
      if (index % 20 === 0) await (response.writableNeedDrain ? once(response, 'drain') : nextTurn());
    }
  }

  const port = await serve(async (request, response) => {
    const { pathname, searchParams } = new URL(request.url!, 'http://api');
    const plural = pathname.split('/').at(-1)!;
    if (!allowed.has(plural)) return response.writeHead(403).end();
    if (searchParams.has('watch')) {
      response.flushHeaders();
      watches.set(plural, response);
      return setTimeout(() => response.end(), 1000 * Number(searchParams.get('timeoutSeconds'))).unref();
    }
    const { size, at } = collections[plural];
    const from = Number(searchParams.get('continue'));
    const to = Math.min(size, from + Number(searchParams.get('limit') ?? size));
    const metadata = { resourceVersion: `${version}`, continue: to < size ? `${to}` : '' };
    response.write(`{"metadata":${JSON.stringify(metadata)},"items":[`);
    await writeEach(response, from, to, (index) => (index > from ? ',' : '') + at(index));
    response.end(']}');
  });

  const openWatch = (plural: string) => (watches.get(plural)?.writableEnded ? undefined : watches.get(plural));
  return {
    kubeconfig: await writeKubeconfig({ server: `http://127.0.0.1:${port}` }, { token: 'bench' }),
    podBytes: collections.pods.at(0).length,
    podReference: (index: number): string => `Pod/${podBlanks(index).namespace}/${podBlanks(index).name}`,
    /** Every kind is forbidden at first, so that Weir is serving by the time that it lists. */
    allow: (plural: string) => allowed.add(plural),
    isWatched: (plural: string): boolean => openWatch(plural) !== undefined,
    /** Gives every object a new version, and replaces a tenth of the Pods. */
    rollOut(): void {
      version++;
      rollouts++;
    },
    /** Makes Weir list again. */
    expireWatch: (plural: string) => openWatch(plural)!.end('{"type":"ERROR","object":{"code":410}}\n'),
    /** Sends an event for each of the first `count` objects, and ends the watch. */
    async sendEvents(plural: string, count: number): Promise<void> {
      const watch = openWatch(plural)!;
      await writeEach(watch, 0, count, (index) => `{"type":"MODIFIED","object":${collections[plural].at(index)}}\n`);
      watch.end();
    },
  };
}
