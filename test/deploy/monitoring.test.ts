import { readdirSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { parse, stringify } from 'yaml';
import { startApiStandIn } from '../support/api-stand-in.js';
import { temporaryDirectory } from '../support/cleanup.js';
import { freePort } from '../support/ports.js';
import { runOrThrow } from '../support/processes.js';
import { program } from '../support/programs.js';
import { startRedisProcess } from '../support/redis.js';
import { startWeir } from '../support/weir.js';
import { readShipped, shipped } from './files.js';

const promtool = program('promtool');
const panelQueries: string[] = JSON.parse(readShipped('deploy/grafana/weir.json')).panels.flatMap(({ targets }) =>
  targets.map(({ expr }) => expr),
);
const alerts = parse(readShipped('deploy/prometheus/alerts.yaml')).groups.flatMap(({ rules }) => rules);

describe.skipIf(!promtool)('promtool', () => {
  it.each([
    ['check rules', 'deploy/prometheus/alerts.yaml'],
    ['test rules', 'deploy/prometheus/alerts.test.yaml'],
    ['check config', 'deploy/compose/prometheus.yaml'],
  ])('%s %s', async (command, file) => {
    await runOrThrow(promtool!, [...command.split(' '), shipped(file)]);
  });

  it("parses the Grafana dashboard's queries", async () => {
    const rules = panelQueries.map((expr, at) => ({
      record: `q${at}`,
      expr: expr.replaceAll('$__rate_interval', '1m'),
    }));
    const file = join(await temporaryDirectory(), 'rules.yaml');
    await writeFile(file, stringify({ groups: [{ name: 'panels', rules }] }));
    await runOrThrow(promtool!, ['check', 'rules', file]);
  });
});

describe('a running Weir', () => {
  let series: string;
  const notExported = (names: string[]) => names.filter((name) => !new RegExp(`^${name}[{ ]`, 'm').test(series));

  beforeAll(async () => {
    const [redis, api] = await Promise.all([startRedisProcess(), startApiStandIn()]);
    const policy = { services: [{ name: 'shop', target: '1s' }], rules: [{ name: 'all', limit: '1/min' }] };
    const weir = await startWeir({ policy, redis: redis.url, args: ['--kubeconfig', api.kubeconfig] });
    await weir.check();
    const env = { CONFIG_TYPE: 'GRPC_XDS_SOTW', CONFIG_GRPC_XDS_SERVER_URL: `127.0.0.1:${await freePort()}` };
    const subscriber = await startWeir({ env, args: ['--host', '127.0.0.1', '--admin-host', '127.0.0.1'] });
    series = (await weir.metrics()) + (await subscriber.metrics());
  });

  it('exports every metric and outcome that a panel or an alert queries', () => {
    const queries = [...panelQueries, ...alerts.map(({ expr }) => expr)].join('\n');
    // Without labels and ranges, any word that is not a call or a keyword is a metric, however it is misspelt.
    const bare = queries.replace(/\{.*?\}|\[.*?\]|\b(?:by|on) \(.*?\)/g, '');
    const names = bare.match(/\b[a-z_]\w*\b(?!\s*\()/g)!.filter((word) => !['and', 'or', 'up'].includes(word));
    expect(names).toContain('weir_kubernetes_watches_down');
    expect(notExported(names)).toEqual([]);
    for (const label of queries.match(/outcome="\w+"/g)!) expect(series).toContain(label);
  });

  it('exports every metric that the deployment files and their page name', () => {
    const chart = readdirSync(shipped('deploy/helm'), { recursive: true, encoding: 'utf8' })
      .filter((name) => name.includes('.'))
      .map((name) => `deploy/helm/${name}`);
    const files = [...chart, 'deploy/grafana/weir.json', 'deploy/prometheus/alerts.test.yaml', 'docs/deployment.md'];
    const names = files.flatMap((file) => readShipped(file).match(/\b(?:weir|nodejs|process)_\w+/g) ?? []);
    expect(notExported(names)).toEqual([]);
  });
});
