// Lets the variables that hold secrets be given as files, which is how container engines and systemd hand secrets over.
import fs from 'node:fs';
import { decodeText } from '#runtime/light';
import { explain, StartRefusal } from './errors.js';

const SECRET_VARIABLES = ['APUS_NATS', 'APUS_USERS', 'APUS_KEY'];
const MAX_FILE_BYTES = 64 * 1024;

/** Reads a file, or standard input for `-`. It reads in pieces, because the file may be a pipe or a device that has no end. */
export async function readSmallFile(file: string): Promise<Buffer> {
  const pieces: Buffer[] = [];
  let size = 0;
  for await (const piece of (file === '-'
    ? process.stdin
    : fs.createReadStream(file)) as AsyncIterable<Buffer>) {
    if ((size += piece.length) > MAX_FILE_BYTES) throw new Error(`it has more than ${MAX_FILE_BYTES} bytes`);
    pieces.push(piece);
  }
  return Buffer.concat(pieces);
}

export async function readSecret(file: string): Promise<string> {
  const secret = decodeText(await readSmallFile(file)).trim();
  if (!secret) throw new Error('it is empty');
  if (/[\0\uFFFD]/.test(secret)) throw new Error('it is neither UTF-8, nor UTF-16 with a byte order mark');
  return secret;
}

/** Replaces each `NAME_FILE` in `env` with `NAME`, set to the file's text. */
export async function loadSecretFiles(env: NodeJS.ProcessEnv): Promise<void> {
  for (const name of SECRET_VARIABLES) {
    const fileVariable = `${name}_FILE`;
    const file = env[fileVariable];
    if (!file) continue;
    if (env[name]) throw new StartRefusal(`Set ${name} or ${fileVariable}, not both.`);
    env[name] = await readSecret(file).catch((error: unknown) => {
      throw new StartRefusal(`The file that ${fileVariable} names cannot be used: ${explain(error)}.`);
    });
    delete env[fileVariable];
  }
}
