// The checksums that node:crypto lacks, from hash-wasm.
import type * as HashWasm from 'hash-wasm';
import type { Crc } from './crc.js';

export interface Hasher {
  update(bytes: Uint8Array): unknown;
  digest(): Buffer;
}

/**
 * Gives the function that starts a hasher. The library is loaded on first use. All bodies take turns on one
 * WebAssembly instance, since each instance reserves gigabytes of address space.
 */
export function wasmHashers(
  create: (library: typeof HashWasm) => Promise<HashWasm.IHasher>,
): () => Promise<Hasher> {
  let loading: Promise<HashWasm.IHasher> | undefined;
  return async () => {
    const engine = await (loading ??= import('hash-wasm').then(create));
    let state = engine.init().save();
    return {
      update: (bytes) => (state = engine.load(state).update(bytes).save()),
      digest: () => Buffer.from(engine.load(state).digest('binary')),
    };
  };
}

export function crcHashers({ bits, polynomial }: Crc): () => Promise<Hasher> {
  return wasmHashers(({ createCRC32, createCRC64 }) =>
    bits === 32n ? createCRC32(Number(polynomial)) : createCRC64(polynomial.toString(16)),
  );
}
