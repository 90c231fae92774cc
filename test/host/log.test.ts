// A program that logs as a serving process does, with its output on things that fail.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { MAX_BUFFERED_CHARACTERS } from '../../packages/host/log/buffer.js';
import { eventually, tempFolder } from '../support/index.js';
import { canMount, Mount } from './mounts.js';

const LINE_CHARACTERS = 1000;
/** Twice what the buffer holds. */
const FLOOD = Math.ceil((2 * MAX_BUFFERED_CHARACTERS) / LINE_CHARACTERS);
const PROGRAM = `
  import { exitAfterLog, openLog, protectOutput } from '${new URL('../../dist/packages/host/log.js', import.meta.url)}';
  protectOutput('test');
  const log = await openLog('test');
  console.log('ready');
  process.on('message', (count) => {
    if (count === 'exit') return exitAfterLog(0);
    for (let number = 0; number < count; number++) log.info({ number }, 'x'.repeat(${LINE_CHARACTERS}));
    setTimeout(() => process.send('logged'), 100);
  });`;

function startLogger(descriptor: number) {
  const child = spawn(process.execPath, ['--input-type=module', '--eval', PROGRAM], {
    stdio: ['ignore', descriptor, descriptor, 'ipc'],
    env: { ...process.env, APUS_LOG_LEVEL: 'info' },
  });
  fs.closeSync(descriptor);
  onTestFinished(() => void child.kill('SIGKILL'));
  const exited = once(child, 'exit').then(([code]) => code);
  const send = (message: number | 'exit') => {
    child.send(message);
    return Promise.race([exited, once(child, 'message').then(([answer]) => answer)]);
  };
  return { log: async (count: number) => expect(await send(count)).toBe('logged'), exit: () => send('exit') };
}

function scratch() {
  const folder = tempFolder();
  onTestFinished(() => fs.rmSync(folder, { recursive: true }));
  return folder;
}

function pipe() {
  const name = `${scratch()}/pipe`;
  execFileSync('mkfifo', [name]);
  const reader = fs.openSync(name, fs.constants.O_RDONLY | fs.constants.O_NONBLOCK);
  return { reader, writer: fs.openSync(name, 'w') };
}

function tally(text: string) {
  const notices = [...text.matchAll(/"dropped":(\d+)/g)];
  const dropped = notices.reduce((sum, [, count]) => sum + Number(count), 0);
  return { written: text.match(/x"}\n/g)?.length ?? 0, dropped };
}

test('a reader that falls behind gets what the buffer held, and the count of the rest', async () => {
  const { reader, writer } = pipe();
  const logger = startLogger(writer);
  await logger.log(FLOOD);
  let text = '';
  const socket = new net.Socket({ fd: reader, writable: false }).on('data', (data) => (text += data));
  await eventually(() => text.includes('log lines were dropped'));
  expect(await logger.exit()).toBe(0);
  await eventually(() => socket.closed);

  const { written, dropped } = tally(text);
  expect(written + dropped).toBe(FLOOD);
  expect(written).toBeGreaterThan(FLOOD / 3);
  expect(written).toBeLessThanOrEqual(FLOOD / 2);
});

test('a pipe that nobody reads holds up neither work nor the exit', async () => {
  const { reader, writer } = pipe();
  onTestFinished(() => fs.closeSync(reader));
  const logger = startLogger(writer);
  await logger.log(FLOOD);
  expect(await logger.exit()).toBe(0);
});

test('a closed pipe kills nothing', async () => {
  const { reader, writer } = pipe();
  const logger = startLogger(writer);
  fs.closeSync(reader);
  await logger.log(10);
  await logger.log(10);
  expect(await logger.exit()).toBe(0);
});

test.skipIf(!canMount)(
  'a full disk costs counted lines, and a frozen one does not delay the exit',
  async () => {
    const folder = tempFolder();
    const disk = new Mount(folder);
    onTestFinished(() => {
      disk.close();
      fs.rmdirSync(folder);
    });
    const read = () => tally(fs.readFileSync(`${folder}/log`, 'utf8'));
    const descriptor = fs.openSync(`${folder}/log`, 'a');
    disk.fill();
    const logger = startLogger(descriptor);
    await logger.log(20);
    disk.makeRoom();
    await logger.log(1);
    await eventually(() => read().written + read().dropped >= 21);
    expect(read().written).toBeGreaterThan(0);

    disk.freeze();
    await logger.log(20);
    expect(await logger.exit()).toBe(0);
  },
);
