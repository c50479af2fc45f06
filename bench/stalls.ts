// The longest that a check waits while Weir reloads a large policy, answers an admin call or is scraped.
// `--bin PATH` measures another build's `weir`, and `--workers N` several processes.
// `--only policies`, `backups`, `regex` or `xds` runs one group of the cases; `backups` has the large reset too.
import { renameSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { adminOf } from '../test/support/admin.js';
import { cleanUp } from '../test/support/cleanup.js';
import { eventually } from '../test/support/eventually.js';
import { runOrThrow } from '../test/support/processes.js';
import { type RedisProcess, startRedisProcess } from '../test/support/redis.js';
import { startWeir, type TestWeir, type WeirOptions } from '../test/support/weir.js';
import { resource, startXdsServer } from '../test/support/xds-server.js';
import {
  backupOf,
  COMBINING_POLICY,
  gatewayRoute,
  HUGE_REGEX,
  LARGE_POLICIES,
  LARGE_REGEXES,
  LARGE_RULE,
  policyWithRegexes,
  RANGE_FILE,
} from './stall-policies.js';
import { markdownTable } from './tables.js';
import { endProbe, type Waits, waitsDuring } from './waits.js';

const TARGET_MS = 50;
const SETTINGS = 200_000;
const ROUTES = 10_000;
const COMBINATIONS = 8000;
const LAST_BLOCKED = `10.${SETTINGS >> 16}.${(SETTINGS >> 8) & 255}.${SETTINGS & 255}`;
const { values } = parseArgs({
  options: { bin: { type: 'string' }, workers: { type: 'string', default: '1' }, only: { type: 'string' } },
});

let redis: RedisProcess;
let weir: TestWeir;
let directory: string;
const results: (Waits & { what: string })[] = [];

async function measure(what: string, work: () => Promise<unknown>): Promise<void> {
  results.push({ what, ...(await waitsDuring(work, weir.httpPort, [{ user: 'a' }])) });
}

/** In a process of its own, so that reading a long reply does not hold the checks up here. */
const curl = (url: string, ...args: string[]) =>
  runOrThrow('curl', ['-fsS', '-o', '/dev/null', '-H', `authorization: Bearer ${weir.adminToken}`, ...args, url]);
/** The second thread ends when it has been idle for 3 s, and V8 may free its memory 8 s later. */
const measureAftermath = () => measure('  The next 13 s', () => sleep(13_000));
const admin = (path: string, ...args: string[]) => curl(`${weir.admin}/admin/v1/${path}`, ...args);

async function reload(what: string, text: string): Promise<void> {
  const reloads = () => weir.output().split('Reloaded the policy').length;
  const expected = reloads() + Number(values.workers);
  writeFileSync(join(directory, 'next'), text);
  await measure(`Reload: ${what}`, async () => {
    renameSync(join(directory, 'next'), weir.policyFile);
    await eventually(() => reloads() >= expected, 120_000);
  });
}

/** Gives every rule its series in the metrics, and many of them a line in the dashboard's traffic. */
async function useEveryRule(): Promise<void> {
  for (let first = 0; first < 10_000; first += 500) {
    const paths = Array.from({ length: 500 }, (_, index) => `/api/v1/things-${first + index}/1`);
    await weir.post('/v1/check/batch', { checks: paths.map((path) => ({ user: 'b', method: 'POST', path })) });
    await sleep(500);
  }
}

/** Blocks addresses as the admin API would, but far faster. */
function storeSettings(): Promise<unknown> {
  const script = `for index = 1, ${SETTINGS} do
    local id = string.format('10.%d.%d.%d', index / 65536, index / 256 % 256, index % 256)
    local name, revision = 'block i=' .. id, string.format('%d', ARGV[1] + index)
    redis.call('HSET', KEYS[1], name, revision .. ' {"value":{"id":"' .. id .. '"}}')
    redis.call('ZADD', KEYS[2], revision, name)
  end`;
  return redis.client.eval(script, 2, 'weir:1:{admin}:entries', 'weir:1:{admin}:order', Date.now() * 1000);
}

const putExpressions = (pathRegex: string[]) => () => {
  const file = join(directory, 'expressions.json');
  writeFileSync(file, JSON.stringify({ limit: '1e12/s', match: { user: 'none', pathRegex } }));
  return admin('rules/expressions', '-X', 'PUT', '-d', `@${file}`);
};

/** Puts a new Weir and an empty Redis in the place of the last. */
async function startAfresh(policy: string | object): Promise<void> {
  await cleanUp();
  await serve({ policy });
}

async function serve(options: WeirOptions): Promise<void> {
  redis = await startRedisProcess();
  weir = await startWeir({ ...options, redis: redis.url, bin: values.bin, args: ['--workers', values.workers] });
  directory = dirname(weir.policyFile);
  await eventually(() => weir.output().split('Serving').length > Number(values.workers), 60_000);
  await measure('Warming up', () => sleep(2000));
  results.pop();
  await measure('Nothing', () => sleep(5000));
}

async function measurePolicies(): Promise<void> {
  await startAfresh('rules: []');
  writeFileSync(join(directory, 'ranges.txt'), RANGE_FILE);
  writeFileSync(join(directory, 'rule.yaml'), LARGE_RULE);
  for (const [what, policy] of Object.entries(LARGE_POLICIES)) {
    await reload(what, policy());
    if (['1,000 rules', '200,000 ranges', 'large regular expressions'].includes(what)) continue;
    await measure('  GET rules', () => admin('rules'));
    await measure('  GET policy', () => admin('policy'));
    if (what.includes('overrides')) await measureAftermath();
    if (what.includes('descriptors')) await measure('  GET /rlconfig', () => curl(`${weir.http}/rlconfig`));
  }
  await useEveryRule();
  await measure('  GET /metrics', () => curl(`${weir.http}/metrics`));
  await measure('  GET traffic', () => admin('traffic?seconds=900'));
  await measure("  The dashboard's page of rules", () => admin('rules?limit=100&filter=rule-'));
  await measure('  PUT a rule', () => admin('rules/small', '-X', 'PUT', '-d', '{"limit":"1e12/s"}'));
  const manyRegexes = Array.from({ length: 100 }, (_, index) => `^/${index}/[a-z0-9]{1,64}$`);
  await measure('  PUT a rule of large expressions', putExpressions(LARGE_REGEXES));
  await measure('  PUT a rule of 100 expressions', putExpressions(manyRegexes));
  const asYaml = ['-H', 'content-type: application/yaml', '--data-binary', `@${join(directory, 'rule.yaml')}`];
  await measure('  PUT a rule of 1 MiB', () => admin('rules/large', '-X', 'PUT', ...asYaml));
  await measure('  GET a subject of every rule', () => admin('subjects/user/b'));
  await measure('  Reset it', () => admin('subjects/user/b/reset', '-X', 'POST'));
  await storeSettings();
  const hasLastSetting = async () =>
    (await adminOf(weir)('GET', `subjects/ip/${LAST_BLOCKED}`)).body.settings.block !== undefined;
  await measure('Catch up on 200,000 settings', () => eventually(hasLastSetting, 120_000));
  await measure('  GET subjects', () => admin('subjects'));
}

async function measureBackups(): Promise<void> {
  await startAfresh(COMBINING_POLICY);
  for (let first = 0; first < COMBINATIONS; first += 500) {
    const checks = Array.from({ length: 500 }, (_, index) => ({ user: 'b', path: `/${first + index}` }));
    await weir.post('/v1/check/batch', { checks });
  }
  await measure('Reset a subject with 8,000 combinations', () => admin('subjects/user/b/reset', '-X', 'POST'));

  const file = join(directory, 'backup.json');
  writeFileSync(file, backupOf(SETTINGS));
  const restore = () => admin('backup', '--data-binary', `@${file}`);
  await measure('POST a backup of 600,000 settings', restore);
  await measure('  POST it again', restore);
  await measure('  GET backup', () => admin('backup'));
  await measureAftermath();
}

async function measureHugeRegex(): Promise<void> {
  await startAfresh('rules: []');
  await reload('one regular expression of 800 KB', policyWithRegexes([HUGE_REGEX]));
  await measure('  PUT it as a rule', putExpressions([HUGE_REGEX]));
}

/** As Envoy Gateway sends them: every route in one resource, and all of it again at each change. */
async function measureXds(): Promise<void> {
  const routes = (limit: number) => Array.from({ length: ROUTES }, (_, index) => gatewayRoute(index, limit));
  await cleanUp();
  const server = await startXdsServer();
  await serve({
    env: {
      CONFIG_TYPE: 'GRPC_XDS_SOTW',
      CONFIG_GRPC_XDS_SERVER_URL: `127.0.0.1:${server.port}`,
      WEIR_HOST: '127.0.0.1',
    },
  });
  for (const [what, limit] of [
    ['xDS: 10,000 routes of two rules', 1],
    ['  The same again', 1],
    ['  A change', 2],
  ] as const) {
    const domain = resource('default/eg/http', ...routes(limit));
    await measure(what, async () => {
      server.publish(domain);
      await eventually(server.isAccepted, 120_000);
    });
  }
}

const GROUPS = { xds: measureXds, policies: measurePolicies, backups: measureBackups, regex: measureHugeRegex };

try {
  const chosen = Object.entries(GROUPS).filter(([name]) => (values.only ?? name) === name);
  if (chosen.length === 0) throw new Error(`--only takes ${Object.keys(GROUPS).join(', ')}`);
  for (const [, run] of chosen) await run();
  console.log(
    markdownTable(results, {
      during: ({ what }) => what,
      'it took, s': ({ seconds }) => seconds.toFixed(2),
      'longest wait, ms': ({ longestMs }) => longestMs.toFixed(0),
      'stolen by the host, ms': ({ stolenMs }) => `${stolenMs}`,
      [`${TARGET_MS} ms or less`]: ({ longestMs }) => (longestMs <= TARGET_MS ? 'met' : 'MISSED'),
    }),
  );
} finally {
  endProbe();
  await cleanUp();
}
