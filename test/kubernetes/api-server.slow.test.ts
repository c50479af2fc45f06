import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { expect, it } from 'vitest';
import { parseAllDocuments } from 'yaml';
import { ApiClient } from '../../src/kubernetes/client.js';
import { startApiStandIn, writeKubeconfig } from '../support/api-stand-in.js';
import { createCertificates } from '../support/certificates.js';
import { temporaryDirectory } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { goProgram } from '../support/go-programs.js';
import { rateLimit, routeGroup, routes } from '../support/kubernetes-objects.js';
import { freePort } from '../support/ports.js';
import { runProcess, startProcess } from '../support/processes.js';
import { program } from '../support/programs.js';
import { startWeir } from '../support/weir.js';

const apiServer = await goProgram('apiextensions-apiserver');
const ADMISSION =
  'NamespaceLifecycle,MutatingAdmissionWebhook,ValidatingAdmissionWebhook,ValidatingAdmissionPolicy,MutatingAdmissionPolicy';

it.skipIf(!apiServer || !program('etcd') || !program('curl'))(
  'converges with a real API server',
  { timeout: 240_000 },
  async () => {
    const [directory, { files }, elsewhere] = await Promise.all([
      temporaryDirectory(),
      createCertificates('/O=system:masters/CN=admin'),
      startApiStandIn(),
    ]);
    const [etcd, peers, port] = [
      `http://127.0.0.1:${await freePort()}`,
      `http://127.0.0.1:${await freePort()}`,
      await freePort(),
    ];
    const etcdUrls = { 'listen-client-urls': etcd, 'advertise-client-urls': etcd, 'listen-peer-urls': peers };
    const asFlags = (flags) => Object.entries(flags).map(([name, value]) => `--${name}=${value}`);
    startProcess(program('etcd')!, asFlags({ 'data-dir': join(directory, 'etcd'), ...etcdUrls }));

    // It wants a core API server to delegate to; one that has nothing will do.
    elsewhere.fault = () => 404;
    const flags = {
      ...{
        'etcd-servers': etcd,
        'bind-address': '127.0.0.1',
        'secure-port': port,
        'tls-cert-file': files.cert,
        'tls-private-key-file': files.key,
      },
      ...{
        'client-ca-file': files.ca,
        'authentication-skip-lookup': true,
        'enable-priority-and-fairness': false,
        'disable-admission-plugins': ADMISSION,
      },
      ...Object.fromEntries(
        ['', 'authentication-', 'authorization-'].map((use) => [`${use}kubeconfig`, elsewhere.kubeconfig]),
      ),
    };
    const server = `https://127.0.0.1:${port}`;
    const kubeconfig = await writeKubeconfig(
      { server, 'certificate-authority': files.ca },
      { 'client-certificate': files.cert, 'client-key': files.key },
    );
    const client = new ApiClient(kubeconfig);
    const call = async (path, body?) => text(await client.open(path, 10_000, new AbortController().signal, body));
    const create = (object) =>
      call(`/apis/${object.apiVersion}/namespaces/default/${object.kind.toLowerCase()}s`, object);
    const change = (name, ...args) =>
      runProcess('curl', [
        '-sf',
        '--cacert',
        files.ca,
        '--cert',
        files.cert,
        '--key',
        files.key,
        ...args,
        `${server}/apis/specs.smi.nginx.com/v1alpha2/namespaces/default/ratelimits/${name}`,
      ]);
    async function startServer() {
      const started = startProcess(apiServer!, asFlags(flags));
      await eventually(() => call('/healthz'), 60_000);
      return started;
    }

    const first = await startServer();
    const weir = await startWeir({ args: ['--kubeconfig', kubeconfig] });
    const limitIs = (host, limit) =>
      eventually(
        async () => expect((await weir.check({ host, method: 'GET', dryRun: true })).body.limit).toBe(limit),
        60_000,
      );

    for (const crd of parseAllDocuments(readFileSync('deploy/kubernetes/crds.yaml', 'utf8'))) {
      await call('/apis/apiextensions.k8s.io/v1/customresourcedefinitions', crd.toJS());
    }
    await eventually(() =>
      create(routeGroup('g', [{ name: 'get', methods: ['GET'] }, { headers: [{ a: 'b' }] }, { headers: { a: 'b' } }])),
    );
    await eventually(() => create(rateLimit('shop', { rules: routes('g', 'get') })));
    await create({
      ...rateLimit('old', { to: 'Service/old', burst: 1, delay: 1 }),
      apiVersion: 'specs.smi.nginx.com/v1alpha1',
    });
    await expect(create(rateLimit('bad', { rate: '10r/,' }))).rejects.toThrow('422');
    await limitIs('shop.default', 1);
    await limitIs('old.default', 2);

    await change(
      'shop',
      '-XPATCH',
      '-Hcontent-type: application/merge-patch+json',
      '-d{"spec":{"burst":4,"delay":"nodelay"}}',
    );
    await limitIs('shop.default', 5);

    await first.stop('SIGKILL');
    await eventually(() => expect(weir.output()).toMatch(/Cannot follow ratelimits.*ECONNREFUSED/));
    await limitIs('shop.default', 5);
    await startServer();
    await eventually(async () => (await change('shop', '-XDELETE')).code === 0);
    await limitIs('shop.default', undefined);
    await limitIs('old.default', 2);
  },
);
