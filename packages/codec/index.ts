// The erasure codec, which is also published as `apus/codec`. Its fragments are those of liberasurecode, byte for byte.
export { builtinTypes } from './builtin-codes.js';
export { maxFragments, maxSegmentBytes } from './code.js';
export type { Code, CodeFactory, CustomCode, MatrixCode, Scheme } from './code.js';
export type { Codec } from './codec.js';
export { type CodecOptions, createCodec, loadCodec, type LoadOptions } from './create.js';
export { CodecError, type CodecErrorCode } from './errors.js';
export { type FragmentHeader, headerBytes, parseHeader, verifyFragment } from './header.js';
export { crc32, kernelName, kernelNames, nativeProblem } from './kernels.js';
