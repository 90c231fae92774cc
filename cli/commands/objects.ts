import fs from 'node:fs';
import path from 'node:path';
import { pipeline } from 'node:stream/promises';
import { type Command, Option } from 'commander';
import { type ApusClient, ApusError, type TransferOptions } from '#client';
import { commaList, UsageError } from '#host';
import { type ClientFlags, withClient } from '#host/client';
import { formatBytes, printable, withProgress } from '#host/terminal';
import { plural } from '#tracing/words';
import { storeCommand, userOption } from '../options.js';

function clientCommand(name: string, description: string): Command {
  return storeCommand(name, description)
    .addOption(
      new Option('--nats <urls>', "the bus, if not that of DIR; such as an application's login")
        .env('APUS_NATS')
        .argParser(commaList),
    )
    .addOption(userOption())
    .option('--account <account>', "such as AUTH_test (default: the user's own)");
}

/** Splits `[/]CONTAINER/REST` after the container. */
function splitPath(path: string): [container: string, rest: string] {
  const [container = '', ...rest] = path.replace(/^\//, '').split('/');
  return [container, rest.join('/')];
}

/** Runs a transfer with a progress bar on a terminal. Ctrl-C aborts it in a way that leaves nothing half done. */
async function transfer<T>(title: string, work: (options: TransferOptions) => Promise<T>): Promise<T> {
  const interrupted = new AbortController();
  const { signal } = interrupted;
  process.once('SIGINT', () => interrupted.abort(new UsageError('Interrupted.')));
  if (!process.stderr.isTTY) return work({ signal });
  return withProgress(title, (bar) =>
    work({ signal, onProgress: (done, total) => bar.update(total ? done / total : 0, formatBytes(done)) }),
  );
}

function objectPath(target: string): [container: string, object: string] {
  const [container, object] = splitPath(target);
  if (!container || !object)
    throw new UsageError(`Name an object as CONTAINER/OBJECT, not ${JSON.stringify(target)}.`);
  return [container, object];
}

async function put(
  client: ApusClient,
  file: string,
  target: string,
  contentType: string | undefined,
): Promise<void> {
  const [container, rest] = splitPath(target);
  const isFolder = rest === '' || rest.endsWith('/');
  if (file === '-' && isFolder) throw new UsageError('Standard input has no name: give CONTAINER/OBJECT.');
  const object = isFolder ? rest + path.basename(file) : rest;
  const stats = file === '-' ? undefined : await fs.promises.stat(file);
  if (stats?.isDirectory())
    throw new UsageError(`${file} is a folder. Upload folders with a Swift or S3 client.`);
  const open = (): fs.ReadStream => fs.createReadStream(file, { highWaterMark: 2 ** 20 });
  const body = stats?.isFile() ? open : stats ? open() : process.stdin;
  const size = stats?.isFile() ? stats.size : undefined;

  const stored = await transfer('Uploading', async (options) => {
    const upload = (): ReturnType<ApusClient['put']> =>
      client.put(container, object, body, { ...options, size, contentType });
    return upload().catch(async (error: unknown) => {
      const isUnread = typeof body === 'function' || !body.readableDidRead;
      if (!(error instanceof ApusError && error.code === 'no-container' && isUnread)) throw error;
      await client.createContainer(container);
      return upload();
    });
  });
  console.log(
    `Stored ${printable(`${container}/${object}`)}: ${formatBytes(stored.size)}, MD5 ${stored.etag}`,
  );
}

async function get(client: ApusClient, source: string, file: string | undefined): Promise<void> {
  const [container, object] = objectPath(source);
  const found = file === undefined || file === '-' ? undefined : fs.statSync(file, { throwIfNoEntry: false });
  const target =
    file === undefined || found?.isDirectory() ? path.join(file ?? '.', path.basename(object)) : file;
  if (file !== '-' && !fs.existsSync(path.dirname(target)))
    throw new UsageError(`There is no folder ${path.dirname(target)}.`);
  await transfer('Downloading', async (options) => {
    const { body } = await client.get(container, object, options);
    if (file === '-') return pipeline(body, process.stdout);
    if (found && !found.isFile() && !found.isDirectory()) return pipeline(body, fs.createWriteStream(target));
    // The download goes to a temp file first, so that a failure does not destroy an existing file.
    const tempPath = path.join(path.dirname(target), `.apus-${process.pid}.part`);
    try {
      await pipeline(body, fs.createWriteStream(tempPath, { flags: 'wx', flush: true }));
      await fs.promises.rename(tempPath, target);
    } finally {
      await fs.promises.rm(tempPath, { force: true });
    }
  });
}

async function list(
  client: ApusClient,
  where: string,
  { recursive, json }: { recursive?: boolean; json?: boolean },
): Promise<void> {
  const [container, prefix] = splitPath(where);
  const entries = container
    ? client.list(container, { prefix, delimiter: recursive ? undefined : '/' })
    : client.containers();
  for await (const entry of entries) {
    if (json) console.log(JSON.stringify(entry));
    else if ('subdir' in entry) console.log(`${' '.repeat(34)}${printable(entry.subdir)}`);
    else {
      const [bytes, detail] =
        'size' in entry
          ? [entry.size, `${entry.modified.slice(0, 19)}Z`]
          : [entry.bytes, plural(entry.objects, 'object')];
      console.log(`${formatBytes(bytes).padStart(10)}  ${detail.padStart(20)}  ${printable(entry.name)}`);
    }
  }
}

export const putCommand = (): Command =>
  clientCommand('put', 'store a file, over NATS; a missing container is made')
    .argument('<file>', 'or - for standard input')
    .argument('<container[/object]>', "without an object's name, or ending in /, the file's name is added")
    .option('--content-type <type>', 'default: guessed from the name')
    .action((file: string, target: string, flags: ClientFlags & { contentType?: string }) =>
      withClient(flags, (client) => put(client, file, target, flags.contentType)),
    );

export const getCommand = (): Command =>
  clientCommand('get', 'fetch an object, over NATS')
    .argument('<container/object>')
    .argument('[file]', "a file, a folder, or - for standard output (default: the object's last name)")
    .action((source: string, file: string | undefined, flags: ClientFlags) =>
      withClient(flags, (client) => get(client, source, file)),
    );

export const lsCommand = (): Command =>
  clientCommand('ls', "list containers, or a container's objects, over NATS")
    .argument('[container[/prefix]]')
    .option('-r, --recursive', 'list every object, not folders')
    .option('--json', 'print one JSON object a line')
    .action((where: string | undefined, flags: ClientFlags & { recursive?: boolean; json?: boolean }) =>
      withClient(flags, (client) => list(client, where ?? '', flags)),
    );

export const rmCommand = (): Command =>
  clientCommand('rm', 'delete objects, or empty containers, over NATS')
    .argument('<container[/object]...>')
    .action((targets: string[], flags: ClientFlags) =>
      withClient(flags, async (client) => {
        for (const [container, object] of targets.map(splitPath)) {
          await (object ? client.delete(container, object) : client.deleteContainer(container));
        }
      }),
    );
