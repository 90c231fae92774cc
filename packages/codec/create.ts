import { BoundedCache } from '#runtime/light';
import { builtinCodes } from './builtin-codes.js';
import { type Code, type CodeFactory, maxFragments, type Scheme } from './code.js';
import { type Codec, FragmentCodec } from './codec.js';
import { CodecError } from './errors.js';
import { findKernel } from './kernels.js';
import { findFlaw, importFactory, messageOf, selfTest, unknownType } from './plugins.js';

export interface CodecOptions {
  /** Whether to write a CRC-32 of each payload. On by default. */
  checksum?: boolean;
  /** Whether to write the CRC variant of older liberasurecode releases. Both are always read. */
  legacyCrc?: boolean;
  /** One of `kernelNames`. By default APUS_CODEC_KERNEL, or else the fastest. */
  kernel?: string;
}

export interface LoadOptions extends CodecOptions {
  /** Where a plug-in's name is resolved from. By default the working directory. */
  baseDir?: string;
}

const factories = new Map(builtinCodes);
const codecs = new BoundedCache<string, Codec>(64);

export function describeCode({ type, k, m }: Scheme): Code {
  const factory = factories.get(type);
  if (!factory) throw unknownType(type, 'no plug-in of that name is loaded');
  try {
    if (!Number.isInteger(k) || !Number.isInteger(m) || k < 1 || m < 1 || k + m > maxFragments) {
      throw new RangeError(`k and m must be whole numbers from 1, together at most ${maxFragments}`);
    }
    return factory({ k, m });
  } catch (cause) {
    throw new CodecError('bad-scheme', `${type} cannot be ${k}+${m}: ${messageOf(cause)}`, { cause });
  }
}

/** A codec of a built-in type or of a plug-in that is loaded. Equal requests share one instance. */
export function createCodec(scheme: Scheme, options: CodecOptions = {}): Codec {
  const { type, k, m } = scheme;
  const { checksum = true, legacyCrc = false } = options;
  const kernel = findKernel(options.kernel);
  return codecs.getOrCompute(`${k}+${m} ${checksum} ${legacyCrc} ${kernel.name} ${type}`, () => {
    const code = describeCode(scheme);
    const make = (): Codec => new FragmentCodec(scheme, code, kernel, { checksum, legacyCrc });
    if (builtinCodes.has(type)) return make();
    try {
      const flaw = findFlaw(code, scheme);
      if (flaw) throw new TypeError(flaw);
      selfTest(code, make());
    } catch (cause) {
      throw new CodecError('bad-plugin', `plug-in ${type} fails as ${k}+${m}: ${messageOf(cause)}`, {
        cause,
      });
    }
    return make();
  });
}

/** Like `createCodec`, but imports the type as a module if it is not known. That runs the module's code. */
export async function loadCodec(scheme: Scheme, options: LoadOptions = {}): Promise<Codec> {
  if (!factories.has(scheme.type)) {
    const factory: CodeFactory = await importFactory(scheme.type, options.baseDir ?? process.cwd());
    factories.set(scheme.type, factory);
  }
  return createCodec(scheme, options);
}
