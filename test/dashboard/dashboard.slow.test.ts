import { readFile } from 'node:fs/promises';
import type { Locator } from 'playwright-core';
import { beforeAll, describe, expect, test } from 'vitest';
import { adminOf } from '../support/admin.js';
import { eventually } from '../support/eventually.js';
import { type RedisProcess, startRedisProcess } from '../support/redis.js';
import { startWeir, type TestWeir } from '../support/weir.js';
import { button, CHROMIUM, card, openDashboard, shows } from './browser.js';

const MARKUP = '<img src=x onerror=alert(1)>/&"#';

// Each test has a rule of its own, so that one browser and one pair of replicas serve them all.
const ruleFor = (name: string) => ({ name, match: { path: `/${name}` }, by: 'user', limit: '3/hour' });
const policy = {
  rules: [
    ...['traffic', 'edited', 'contested', 'keyboard', 'markup', 'played', 'outage'].map(ruleFor),
    { ...ruleFor('budget'), unit: 'tokens', limit: '1000/hour' },
    ...Array.from({ length: 120 }, (_, index) => ({ ...ruleFor(`filler-${index}`), by: 'ip' })),
  ],
};

const isFocused = (element: Locator) => element.evaluate((node) => node === node.ownerDocument.activeElement);

describe.skipIf(!CHROMIUM)('the dashboard', () => {
  let redis: RedisProcess;
  let weir: TestWeir;
  let other: TestWeir;
  const ruleNamed = async (name: string) => (await adminOf(weir)('GET', `rules/${name}`)).body;

  beforeAll(async () => {
    redis = await startRedisProcess();
    [weir, other] = await Promise.all([
      startWeir({ policy, redis: redis.url }),
      startWeir({ policy, redis: redis.url }),
    ]);
  });

  test('asks for the token until it is right, and keeps it out of the address', async () => {
    const page = await openDashboard(weir, { token: 'wrong' });
    await shows(page.getByRole('alert'), 'did not accept');
    expect(page.url()).toBe(`${weir.admin}/`);

    await page.getByLabel('Admin token').fill(weir.adminToken);
    await page.keyboard.press('Enter');
    await page.getByRole('heading', { name: 'Overview' }).waitFor();
    await page.reload();
    await button(page, 'Sign out').click();
    await page.getByLabel('Admin token').waitFor();
    expect(await page.evaluate('sessionStorage.length')).toBe(0);
  });

  test("shows two replicas' traffic together", async () => {
    for (const replica of [weir, other, weir, other, weir, other, weir, other])
      await replica.check({ user: 'alice', path: '/traffic' });
    const page = await openDashboard(weir);
    await shows(card(page, 'By rule'), 'traffic 3 5 0');
    await shows(card(page, 'Most limited'), 'alice User traffic 5');
    await page.getByRole('img', { name: 'Checks a second over time' }).locator('canvas').waitFor();
  });

  test('shows a problem at its line, saves the mended rule, and reverts it', async () => {
    const page = await openDashboard(weir, { page: 'Rules' });
    await shows(page.getByRole('main'), 'The first 100 of 128 rules');
    await page.getByRole('button', { name: 'Next' }).click();
    await shows(page.getByRole('main'), '101 to 128 of 128 rules');
    await page.getByLabel('Filter').fill('edited');
    await button(page, 'Edit edited').click();
    await page.getByLabel('Rule as YAML').fill('match: { path: /edited }\nlimit: 5/fortnight');
    await button(page, 'Save').click();
    await shows(page.getByRole('dialog').getByRole('alert'), 'Line 2: limit');
    await shows(page.locator('.gutter .faulty'), '2');

    await page.getByLabel('Rule as YAML').fill('match: { path: /edited }\nlimit: 50/min');
    await button(page, 'Save').click();
    await shows(page.getByRole('listitem'), /replaces file 50\/min/);
    await eventually(async () => (await other.check({ path: '/edited' })).body.limit === 50);

    await button(page, 'Revert edited').click();
    await button(page, 'Revert').click();
    await shows(page.getByRole('listitem'), 'file 3/hour');
  });

  test('adds a rule only under a free name, and exports it', async () => {
    const page = await openDashboard(weir, { page: 'Rules' });
    await page.getByLabel('Filter').fill('added');
    await button(page, 'New rule').click();
    await page.getByLabel('Name', { exact: true }).fill('traffic');
    await page.keyboard.press('Enter');
    await shows(page.getByRole('alert'), 'a rule named traffic already');
    await page.getByLabel('Name', { exact: true }).fill('added');
    await page.keyboard.press('Enter');
    await shows(page.getByRole('listitem'), 'added admin 100/min');

    const [download] = await Promise.all([page.waitForEvent('download'), button(page, 'Export YAML').click()]);
    expect(await readFile(await download.path(), 'utf8')).toContain('name: added');
  });

  test("overwrites someone else's change only after showing it", async () => {
    const page = await openDashboard(weir, { page: 'Rules' });
    await button(page, 'Edit contested').click();
    await page.getByLabel('Rule as YAML').fill('match: { path: /contested }\nlimit: 7/min');
    await adminOf(other)('PUT', 'rules/contested', { ...ruleFor('contested'), limit: '99/min' });
    await button(page, 'Save').click();
    await shows(page.getByRole('dialog'), /Someone else changed this rule.*limit: 99\/min/);
    expect((await ruleNamed('contested')).spec.limit).toBe('99/min');

    await button(page, 'Replace with mine').click();
    await page.getByText('Saved contested.').waitFor();
    expect((await ruleNamed('contested')).spec.limit).toBe('7/min');
  });

  test('can be worked by keyboard alone', async () => {
    const page = await openDashboard(weir);
    async function tabTo(element: Locator, key = 'Tab') {
      await element.waitFor();
      await eventually(async () => (await isFocused(element)) || page.keyboard.press(key).then(() => false));
    }
    await tabTo(page.getByRole('link', { name: 'Rules', exact: true }), 'Shift+Tab');
    await page.keyboard.press('Enter');
    await eventually(() => isFocused(page.getByRole('heading', { name: 'Rules' })));

    await tabTo(page.getByLabel('Filter'));
    await page.keyboard.type('keyb');
    await tabTo(page.getByRole('switch', { name: 'Shadow keyboard' }));
    await page.keyboard.press('Space');
    await page.getByRole('switch', { checked: true }).waitFor();
    expect((await ruleNamed('keyboard')).shadow).toBe(true);

    await tabTo(button(page, 'Edit keyboard'));
    for (const closingKey of ['Escape', 'Control+Enter']) {
      await page.keyboard.press('Enter');
      await eventually(() => isFocused(page.getByLabel('Rule as YAML')));
      await page.keyboard.press(closingKey);
      await page.locator('dialog').waitFor({ state: 'detached' });
      expect(await isFocused(button(page, 'Edit keyboard'))).toBe(true);
    }
  });

  test('keeps markup in a user id as text, and manages that user on a narrow screen', async () => {
    const check = async () => (await weir.check({ user: MARKUP, path: '/markup' })).body;
    for (let sent = 0; sent < 4; sent++) await check();
    const page = await openDashboard(weir, { width: 400 });
    async function expectPlainAndNarrow() {
      expect(await page.locator('img').count()).toBe(0);
      expect(await page.evaluate('document.documentElement.scrollWidth')).toBeLessThanOrEqual(400);
    }
    await page.getByRole('link', { name: MARKUP }).waitFor();
    await expectPlainAndNarrow();
    await page.getByRole('link', { name: MARKUP }).click();
    await page.getByRole('heading', { name: MARKUP }).waitFor();
    await shows(card(page, 'Usage'), '3 of 3 used');
    await expectPlainAndNarrow();

    await button(page, 'Reset usage').click();
    await page.getByText('Usage was reset.').waitFor();
    expect((await check()).allowed).toBe(true);
    await card(page, 'Block').getByLabel('Expires in').fill('1h');
    await button(page, 'Block').click();
    await shows(card(page, 'Block'), 'Blocked until');
    expect((await check()).error).toBe('blocked');
  });

  test('knows an API key only by its digest once it is looked up', async () => {
    const page = await openDashboard(weir, { page: 'Subjects' });
    await page.getByRole('radio', { name: 'API key' }).check();
    await page.getByLabel('Key, or its').fill('very-secret');
    await page.keyboard.press('Enter');
    await page.getByRole('heading', { name: /^sha256:/ }).waitFor();
    expect(page.url() + (await page.content())).not.toContain('very-secret');
    expect(await page.getByLabel('Key, or its').inputValue()).toBe('');
  });

  test('downloads a backup, and restores it elsewhere once its problem is mended', async () => {
    await adminOf(weir)('PUT', 'subjects/user/zoë/block', {});
    const source = await openDashboard(weir, { page: 'Subjects' });
    const [download] = await Promise.all([source.waitForEvent('download'), button(source, 'Download backup').click()]);
    expect(download.suggestedFilename()).toMatch(/^weir-backup-\d{4}-\d\d-\d\d\.json$/);
    const saved = await readFile(await download.path(), 'utf8');
    expect(saved).toBe((await adminOf(weir)('GET', 'backup')).text);

    const empty = await startWeir({ policy });
    const page = await openDashboard(empty, { page: 'Subjects', width: 400 });
    const choose = (buffer: Buffer) =>
      page.getByLabel('Backup file').setInputFiles({ name: 'backup.json', mimeType: 'application/json', buffer });
    await button(page, 'Restore backup').click();
    await shows(page.getByRole('dialog'), 'deletes nothing');
    await choose(Buffer.from(saved.replace('"kind":"user"', '"kind":"usr"')));
    await button(page, 'Restore').click();
    await shows(page.getByRole('dialog'), /Nothing was restored.*subjects\[\d+\]\.kind: .*did you mean "user"/);
    expect(await page.evaluate('document.documentElement.scrollWidth')).toBeLessThanOrEqual(400);

    await choose(Buffer.from(`\ufeff${saved}`, 'utf16le'));
    await button(page, 'Restore').click();
    await page.getByText(/^Restored \d+ rules? and \d+ settings?/).waitFor();
    await card(page, 'Settings').getByRole('link', { name: 'zoë' }).waitFor();
    expect((await empty.check({ user: 'zoë' })).body.error).toBe('blocked');

    await button(page, 'Restore backup').click();
    await choose(Buffer.from(saved));
    await button(page, 'Restore').click();
    await page.getByText(/^Nothing changed/).waitFor();
  });

  test('turns 200 to 429 in the playground, and back when the limit is raised', async () => {
    const page = await openDashboard(weir, { page: 'Playground' });
    await page.getByLabel('Path').fill('/played');
    await button(page, 'Start').click();
    const replies = card(page, 'Replies');
    await shows(replies, /429 Denied by played.* Allowed 3 Denied/);

    await page.getByLabel('Limit', { exact: true }).fill('1000/hour');
    await button(page, 'Apply').click();
    await shows(replies.getByRole('status'), '200 Allowed');
    await button(page, 'Stop').click();
    await button(page, 'Start').waitFor();
  });

  test('reserves a unit in the playground, and shows it in the usage', async () => {
    const page = await openDashboard(weir, { page: 'Playground' });
    await page.getByLabel('Path').fill('/budget');
    await page.getByText('More attributes').click();
    await page.getByLabel('Costs by unit').fill('tokens = 400');
    await button(page, 'Start').click();
    await shows(card(page, 'Replies'), /429 Denied by budget.* Allowed 2 Denied/);
    await page.getByText('In force: 1000 tokens/hour').waitFor();

    await page.getByRole('link', { name: 'Subjects' }).click();
    await page.getByRole('textbox').first().fill('playground');
    await page.keyboard.press('Enter');
    await shows(card(page, 'Usage'), '800 of 1,000 tokens used');
  });

  test('shows the admitted share and a raised signal', async () => {
    const guarded = await startWeir({
      policy: {
        signals: { failing: { errors: '10%', minSamples: 1 } },
        services: [{ name: 'checkout', target: '10ms' }],
        rules: [{ name: 'all', limit: '100000/min', tighten: 'failing' }],
      },
    });
    const page = await openDashboard(guarded);
    const protection = card(page, 'Backend protection');
    await shows(protection, 'checkout Nothing is shed 100% admitted failing Quiet');

    await eventually(async () => {
      for (const status of [200, 200, 200, 500, 503]) {
        const { ticket } = (await guarded.check()).body;
        if (ticket) await guarded.post('/v1/report', { ticket, status, latencyMs: 500 });
      }
      expect(await protection.innerText()).toMatch(/Overloaded\s+\d\d?% admitted.*Raised: its rules allow 50%/s);
    });
  });

  test('says that Redis is down, keeps an edit that cannot be saved, and recovers', async () => {
    await redis.kill();
    const page = await openDashboard(weir);
    await page.getByText('Redis is down.', { exact: true }).waitFor();
    await page.getByText('This cannot be read while Redis is down.').waitFor();

    await page.getByRole('link', { name: 'Rules', exact: true }).click();
    await button(page, 'Edit outage').click();
    await button(page, 'Save').click();
    await shows(page.getByRole('dialog').getByRole('alert'), 'Redis is unavailable');

    await redis.restart();
    await page.getByText('Redis is down.', { exact: true }).waitFor({ state: 'detached' });
    await button(page, 'Save').click();
    await page.getByText('Saved outage.').waitFor();
  });
});

test("the bundle carries its libraries' licences", async () => {
  const bundle = await readFile(new URL('../../dist/dashboard/app.js', import.meta.url), 'utf8');
  expect(bundle).toMatch(/Copyright .* Jason Miller/);
  expect(bundle).toMatch(/Copyright .* Leon Sorokin/);
});
