// Lets the variables that hold secrets be given as files, which is how container engines and systemd hand secrets over.
import fs from 'node:fs';
import { decodeText } from '#runtime/light';
import { explain, StartRefusal } from './errors.js';

const SECRET_VARIABLES = ['APUS_NATS', 'APUS_USERS', 'APUS_KEY'];
const MAX_SECRET_BYTES = 64 * 1024;

/** Reads in pieces, because the file may be a pipe or a device that has no end. */
async function readSecret(file: string): Promise<string> {
  const pieces = (await fs.createReadStream(file, { end: MAX_SECRET_BYTES }).toArray()) as Buffer[];
  const bytes = Buffer.concat(pieces);
  if (bytes.length > MAX_SECRET_BYTES) throw new Error(`it has more than ${MAX_SECRET_BYTES} bytes`);
  const secret = decodeText(bytes).trim();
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
