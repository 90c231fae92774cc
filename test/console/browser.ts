import fs from 'node:fs';
import path from 'node:path';
import { type Browser, chromium, type Locator, type Page } from 'playwright-core';
import { expect } from 'vitest';

export const PATIENCE = { timeout: 60_000 };

function findChromium() {
  const folders = (process.env.PATH ?? '').split(path.delimiter);
  const names = ['chromium', 'chromium-browser', 'google-chrome'];
  const found =
    process.env.APUS_CHROMIUM ??
    names.flatMap((name) => folders.map((folder) => path.join(folder, name))).find(fs.existsSync);
  if (!found) throw new Error('These tests need Chromium: install it, or name it in APUS_CHROMIUM.');
  return found;
}

export function launchBrowser() {
  const args = ['--disable-gpu', '--disable-quic', '--disable-background-networking'];
  return chromium.launch({ executablePath: findChromium(), args });
}

/** For `await textOf(locator).toContain(...)`, which waits until it holds. */
export const textOf = (locator: Locator) =>
  expect.poll(async () => (await locator.allTextContents()).join('\n'), PATIENCE);

export const PHONE = { width: 390, height: 844 };

/** A tab of its own on the console of a store, and the ways in which tests use it. */
export async function openConsole(browser: Browser, store: { log: string }) {
  const url = /^Console: (\S+)/m.exec(store.log)![1]!;
  const page = await browser.newPage({ viewport: { width: 1280, height: 800 } });
  page.setDefaultTimeout(PATIENCE.timeout);
  /** Errors in a page, breaches of its content policy, scripts' dialogs, and requests to other places. */
  const offences: string[] = [];
  page.on('pageerror', (error) => offences.push(error.message));
  page.on('dialog', (dialog) => void (offences.push(dialog.message() || dialog.type()), dialog.dismiss()));
  page.on('console', (line) => /Content Security Policy/.test(line.text()) && offences.push(line.text()));
  page.on('request', (request) => request.url().includes(`${url}/`) || offences.push(request.url()));
  const button = (name: string, within: Page | Locator = page) =>
    within.getByRole('button', { name, exact: true });
  return {
    url,
    page,
    offences,
    button,
    go: (hash: string, params: Record<string, string> = {}) =>
      page.goto(`${url}/#/${hash}?${new URLSearchParams(params)}`),
    card: (name: string | RegExp) => page.getByRole('region', { name, exact: true }),
    /** Signs in afresh, whoever was signed in before. */
    async signIn(user: string, key: string) {
      await page.goto(url);
      await page.evaluate(() => sessionStorage.clear());
      await page.reload();
      await page.getByLabel('User').fill(user);
      await page.getByLabel('Key').fill(key);
      await button('Sign in').click();
      await page.getByRole('navigation', { name: 'Pages' }).getByRole('link').first().waitFor();
    },
    /** By how many pixels the page is wider than the screen. */
    overflow: () => page.evaluate(() => document.documentElement.scrollWidth - innerWidth),
  };
}

export type ConsoleTab = Awaited<ReturnType<typeof openConsole>>;
