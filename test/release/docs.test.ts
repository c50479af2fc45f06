import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { serveCommand } from '../../src/cli/serve.js';
import { policyOf, testEngine } from '../support/engine.js';
import { startReplica } from '../support/replica.js';
import { runWeir } from '../support/weir.js';

const read = (file) => readFileSync(file, 'utf8');
const inFolder = (folder, ending) =>
  readdirSync(folder)
    .filter((name) => name.endsWith(ending))
    .map((name) => join(folder, name));
const PAGES = ['README.md', 'CHANGELOG.md', 'CONTRIBUTING.md', 'SECURITY.md', ...inFolder('docs', '.md')];
const found = (pattern) => PAGES.flatMap((page) => [...read(page).matchAll(pattern)].map(([, text]) => [page, text]));

const policies = found(/```yaml\n(.*?)```/gs).filter(([, yaml]) => /^(rules:|domain:|kind: RateLimit)/m.test(yaml));

it('finds the policies in the docs', () => expect(policies.length).toBeGreaterThanOrEqual(5));

it.each([...policies, ...inFolder('examples', '.yaml').map((file) => [file, read(file)])])(
  'the policy in %s is valid',
  (_page, yaml) => {
    expect(() => policyOf(yaml)).not.toThrow();
  },
);

it.each(found(/^weir ((?:validate|explain|replay) [^#\n|]*examples\/[^#\n|]*)$/gm))(
  '%s: weir %s runs',
  async (_page, args) => {
    expect(await runWeir(args.trim().split(/ +/))).toMatchObject({ code: 0, stderr: '' });
  },
);

it('has no broken link', () => {
  const anchorsIn = (file) =>
    [...read(file).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = found(/\]\((?!http)([^)]+)\)/g).filter(([page, link]) => {
    const [path, anchor] = link.split('#');
    const file = path ? join(dirname(page), path) : page;
    return !existsSync(file) || (anchor && !anchorsIn(file).includes(anchor));
  });
  expect(broken).toEqual([]);
});

it('names every flag of serve, and every metric', async () => {
  const manual = PAGES.map(read).join();
  const { metrics } = await startReplica({});
  const names = [
    ...serveCommand.options.map(({ long }) => long),
    ...[...(await metrics.registry.metrics()).matchAll(/^# TYPE (weir_\w+)/gm)].map(([, name]) => name),
  ];
  expect(names.filter((name) => !manual.includes(name))).toEqual([]);
});

describe('the examples do their jobs', () => {
  it('public API', async () => {
    const { passing } = testEngine(read('examples/public-api.yaml'));
    const inputs = [
      { ip: '192.0.2.1' },
      { ip: '192.0.2.2', apiKey: 'a' },
      { ip: '192.0.2.3', apiKey: 'b', tier: 'enterprise' },
    ];
    expect(await Promise.all(inputs.map((input) => passing(300, input)))).toEqual([30, 60, 200]);
  });

  it('login', async () => {
    const { passing, check, checks } = testEngine(read('examples/login.yaml'));
    const attempt = { ip: '192.0.2.1', method: 'POST', path: '/login', labels: { account: 'a' } };
    for (let login = 0; login < 60; login++)
      await checks.report({ ticket: (await check(attempt)).ticket, status: 200 });
    expect(await passing(9, attempt)).toBe(5);
    expect((await check(attempt)).retryAfter).toBe(300);
  });

  it('model gateway', async () => {
    const { check, checks, passing } = testEngine(read('examples/model-gateway.yaml'));
    const caller = { apiKey: 'k', labels: { team: 't' } };
    const { ticket } = await check({ ...caller, costs: { tokens: 1200, microdollars: 900 } });
    expect(await passing(9, caller)).toBe(3);
    await checks.report({ ticket, costs: { tokens: 59_999, microdollars: 610 } });
    expect(await check(caller)).toMatchObject({ allowed: false, rule: 'tokens', retryAfter: 30 });
  });
});
