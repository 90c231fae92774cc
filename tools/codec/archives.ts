import { type FileHandle, mkdir, open, realpath, rename, rm, stat } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { type Codec, CodecError, headerBytes, parseHeader, verifyFragment } from '#codec';
import { UsageError } from '#host';

/** Fills `into`, or as much of it as the file has left. Works on pipes too. */
async function readUpTo(file: FileHandle, into: Buffer): Promise<Buffer> {
  let filled = 0;
  while (filled < into.length) {
    const { bytesRead } = await file.read(into, filled, into.length - filled, null);
    if (bytesRead === 0) break;
    filled += bytesRead;
  }
  return into.subarray(0, filled);
}

async function withInputs(
  paths: readonly string[],
  work: (files: FileHandle[]) => Promise<void>,
): Promise<void> {
  const files: FileHandle[] = [];
  try {
    for (const path of paths) {
      files.push(await open(path));
      if ((await files.at(-1)!.stat()).isDirectory()) throw new UsageError(`${path} is a folder, not a file`);
    }
    await work(files);
  } finally {
    await Promise.all(files.map((file) => file.close()));
  }
}

/**
 * Outputs are renamed into place only when all are complete and synced, so a failure leaves the old files as they were.
 */
async function withOutputs(
  paths: readonly string[],
  inputs: readonly FileHandle[],
  work: (files: FileHandle[]) => Promise<void>,
): Promise<void> {
  const sources = await Promise.all(inputs.map((input) => input.stat()));
  const files: FileHandle[] = [];
  const tempFiles: { file: FileHandle; tempPath: string; target: string }[] = [];
  try {
    for (const path of paths) {
      const existing = await stat(path).catch(() => undefined);
      if (existing && !existing.isFile()) {
        files.push(await open(path, 'w'));
        continue;
      }
      if (sources.some(({ dev, ino }) => dev === existing?.dev && ino === existing.ino)) {
        throw new UsageError(`${path} is an input, and would be overwritten`);
      }
      const target = existing ? await realpath(path) : path;
      const tempPath = `${target}.${process.pid}.part`;
      files.push(await open(tempPath, 'wx', existing?.mode));
      tempFiles.push({ file: files.at(-1)!, tempPath, target });
    }
    await work(files);
    await Promise.all(tempFiles.map(({ file }) => file.sync()));
    for (const { tempPath, target } of tempFiles) await rename(tempPath, target);
    for (const path of new Set(tempFiles.map(({ target }) => dirname(target)))) {
      const folder = await open(path);
      await folder.sync().finally(() => folder.close());
    }
  } finally {
    await Promise.all(files.map((file) => file.close()));
    await Promise.all(tempFiles.map(({ tempPath }) => rm(tempPath, { force: true })));
  }
}

/** Writes archive i, which is fragment i of every segment, to `folder/i`. */
export function encodeFile(codec: Codec, path: string, folder: string, segmentBytes: number): Promise<void> {
  const workspace = Buffer.allocUnsafe(codec.workspaceSize(segmentBytes));
  const buffer = Buffer.allocUnsafe(segmentBytes);
  const names = Array.from({ length: codec.k + codec.m }, (_, index) => join(folder, String(index)));
  return withInputs([path], async (inputs) => {
    await mkdir(folder, { recursive: true });
    await withOutputs(names, inputs, async (archives) => {
      for (;;) {
        const segment = await readUpTo(inputs[0]!, buffer);
        if (segment.length === 0) return;
        const fragments = codec.encode(segment, workspace);
        await Promise.all(archives.map((archive, index) => archive.writeFile(fragments[index]!)));
      }
    });
  });
}

/** The archive's next fragment, verified; undefined at its end. */
async function readFragment(archive: FileHandle, where: string): Promise<Buffer | undefined> {
  const header = await readUpTo(archive, Buffer.allocUnsafe(headerBytes));
  if (header.length === 0) return undefined;
  try {
    const room = Buffer.allocUnsafe(headerBytes + parseHeader(header).payloadBytes);
    const payload = await readUpTo(archive, room.subarray(header.copy(room)));
    const fragment = room.subarray(0, headerBytes + payload.length);
    verifyFragment(fragment);
    return fragment;
  } catch (error) {
    throw error instanceof CodecError ? new CodecError(error.code, `${where}: ${error.message}`) : error;
  }
}

/**
 * Fragment headers name neither the object nor k and m, so only spare fragments can show that archives were mixed up.
 */
function crossCheck(codec: Codec, stripe: readonly Buffer[], segment: Buffer): void {
  const expected = codec.encode(segment);
  const position = stripe.findIndex((fragment) => {
    const payload = expected[parseHeader(fragment).index]!.subarray(headerBytes);
    return !payload.equals(fragment.subarray(headerBytes));
  });
  if (position < 0) return;
  const message = 'it disagrees with the others: one of them is damaged, or from another object or scheme';
  throw new CodecError('mismatched-fragment', message, { position });
}

export function decodeFile(codec: Codec, path: string, archivePaths: readonly string[]): Promise<void> {
  if (archivePaths.length < codec.k) {
    throw new CodecError(
      'undecodable',
      `at least ${codec.k} archives are needed, not ${archivePaths.length}`,
    );
  }
  return withInputs(archivePaths, (archives) =>
    withOutputs([path], archives, async ([output]) => {
      for (let segment = 0; ; segment++) {
        const where = (position: number): string => `${archivePaths[position]}, segment ${segment}`;
        const read = await Promise.all(archives.map((archive, i) => readFragment(archive, where(i))));
        const stripe = read.filter((fragment) => fragment !== undefined);
        if (stripe.length === 0) return;
        if (stripe.length < read.length) {
          const message = `${where(read.indexOf(undefined))}: truncated: it ends before the other archives`;
          throw new CodecError('truncated-fragment', message);
        }
        try {
          const decoded = codec.decode(stripe);
          if (stripe.length > codec.k) crossCheck(codec, stripe, decoded);
          await output!.writeFile(decoded);
        } catch (error) {
          if (!(error instanceof CodecError) || error.position === undefined) throw error;
          throw new CodecError(error.code, `${where(error.position)}: ${error.message}`);
        }
      }
    }),
  );
}
