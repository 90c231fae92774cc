import fs from 'node:fs';
import path from 'node:path';
import { chromium, type Locator } from 'playwright-core';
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
