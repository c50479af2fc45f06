import { type Browser, chromium, type Locator, type Page } from 'playwright-core';
import { expect, onTestFinished } from 'vitest';
import { onCleanUp } from '../support/cleanup.js';
import { eventually } from '../support/eventually.js';
import { program } from '../support/programs.js';
import type { TestWeir } from '../support/weir.js';

export const CHROMIUM = program('chromium');

const QUIET = ['--disable-background-networking', '--disable-component-update', '--disable-sync', '--disable-quic'];

let launched: Promise<Browser> | undefined;

async function launch(): Promise<Browser> {
  const browser = await chromium.launch({ executablePath: CHROMIUM, args: [...QUIET, '--disable-gpu'] });
  onCleanUp(() => browser.close());
  return browser;
}

/**
 * Opens the link that Weir prints, in a fresh profile, and then follows the link named `page`.
 * The test fails on a request to another origin, a breach of the content security policy, or an uncaught error.
 */
export async function openDashboard(
  weir: TestWeir,
  { page: pageName = '', token = weir.adminToken, width = 1200 } = {},
): Promise<Page> {
  launched ??= launch();
  const page = await (await launched).newPage({ viewport: { width, height: 900 } });
  page.setDefaultTimeout(15_000);

  const faults: string[] = [];
  page.on('request', (request) => {
    if (new URL(request.url()).origin !== weir.admin) faults.push(`requested ${request.url()}`);
  });
  page.on('console', (message) => {
    if (message.text().includes('Content Security Policy')) faults.push(message.text());
  });
  page.on('pageerror', (error) => faults.push(error.message));
  onTestFinished(async () => {
    await page.close();
    expect(faults).toEqual([]);
  });

  await page.goto(token ? `${weir.admin}/#token=${token}` : weir.admin);
  if (pageName) await page.getByRole('navigation').getByRole('link', { name: pageName }).click();
  return page;
}

export const button = (within: Page | Locator, name: string): Locator =>
  within.getByRole('button', { name, exact: true });

export const card = (page: Page, name: string): Locator => page.getByRole('region', { name, exact: true });

/** Waits until the element's text, with its white space made single, matches. */
export async function shows(element: Locator, text: string | RegExp): Promise<void> {
  await eventually(async () => expect((await element.innerText()).replace(/\s+/g, ' ')).toMatch(text));
}
