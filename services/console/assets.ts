import { readdir, readFile } from 'node:fs/promises';
import { extname } from 'node:path';

const FOLDER = new URL('assets/', import.meta.url);

const TYPES: Record<string, string> = {
  '.html': 'text/html; charset=utf-8',
  '.js': 'text/javascript; charset=utf-8',
  '.css': 'text/css; charset=utf-8',
  '.svg': 'image/svg+xml',
  '.woff2': 'font/woff2',
};

export interface Asset {
  type: string;
  bytes: Buffer;
}

/** The built pages' files, by route. No part of a request ever becomes a path. */
export async function loadAssets(): Promise<Map<string, Asset>> {
  const assets = new Map<string, Asset>();
  for (const name of await readdir(FOLDER).catch(() => [])) {
    const asset = {
      type: TYPES[extname(name)] ?? 'text/plain',
      bytes: await readFile(new URL(name, FOLDER)),
    };
    assets.set(`GET /${name === 'index.html' ? '' : name}`, asset);
  }
  return assets;
}
