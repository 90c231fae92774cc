import { createRequire } from 'node:module';

/** One of this package's addons, if it was built. */
export function loadAddon<Addon>(name: string): Addon | undefined {
  const fromRoot = new URL(import.meta.url).pathname.endsWith('.ts') ? '../..' : '../../..';
  try {
    return createRequire(import.meta.url)(`${fromRoot}/packages/runtime/build/Release/${name}.node`) as Addon;
  } catch {
    return undefined;
  }
}
