// Loads the native addon if it is built, and chooses among the kernels that can run here.
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { CodecError } from './errors.js';
import type { Kernel } from './kernel.js';
import { type Addon, nativeKernels } from './native-kernels.js';
import { typescriptKernel } from './typescript-kernel.js';

function loadAddon(): { kernels: Kernel[]; problem?: string } {
  // This file runs from packages/codec or from dist/packages/codec.
  const path = ['./', '../../../packages/codec/']
    .map((folder) => fileURLToPath(new URL(`${folder}build/Release/codec.node`, import.meta.url)))
    .find((candidate) => existsSync(candidate));
  if (!path)
    return { kernels: [], problem: 'the addon is not built (install g++ and make, then `npm rebuild`)' };
  try {
    return { kernels: nativeKernels(createRequire(import.meta.url)(path) as Addon) };
  } catch (error) {
    return { kernels: [], problem: `the addon does not load: ${String(error)}` };
  }
}

const native = loadAddon();
const kernels = [...native.kernels, typescriptKernel];
let preferred: Kernel | undefined;

/** Why only the TypeScript kernel is available; undefined when the addon is loaded. */
export const nativeProblem: string | undefined = native.problem;

/** The kernels that can run here, fastest first. */
export const kernelNames: readonly string[] = kernels.map(({ name }) => name);

export function findKernel(name?: string): Kernel {
  if (name === undefined)
    return (preferred ??= findKernel(process.env.APUS_CODEC_KERNEL || kernels[0]!.name));
  const kernel = kernels.find((candidate) => candidate.name === name);
  if (kernel) return kernel;
  throw new CodecError(
    'bad-argument',
    `no kernel "${name}" can run here; these can: ${kernelNames.join(', ')}`,
  );
}

export function kernelName(): string {
  return findKernel().name;
}

/** zlib's CRC-32, continued from `previous`. */
export function crc32(bytes: Uint8Array, previous = 0): number {
  if (!(bytes instanceof Uint8Array)) throw new CodecError('bad-argument', 'crc32 takes a Uint8Array');
  return findKernel().crc32(bytes, previous >>> 0);
}
