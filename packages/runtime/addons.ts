import { createRequire } from 'node:module';

/** An addon of one of our packages, if it was built. */
export function loadAddon<Addon>(owner: 'disk' | 'runtime', name: string): Addon | undefined {
  const fromRoot = new URL(import.meta.url).pathname.endsWith('.ts') ? '../..' : '../../..';
  try {
    return createRequire(import.meta.url)(
      `${fromRoot}/packages/${owner}/build/Release/${name}.node`,
    ) as Addon;
  } catch {
    return undefined;
  }
}
