import { Argument, type Command } from 'commander';
import {
  commaList,
  crashOnBugs,
  exitWithError,
  MAX_SHUTDOWN_DELAY,
  nextSignal,
  openLog,
  protectOutput,
  StartRefusal,
  serveUntil,
} from '#host';
import { configFor, parseDevice, roles, serveHealth, serveOwnMetrics, startActorProcess } from '#host/run';
import {
  applyHandEdits,
  awaitOwners,
  type HostConfig,
  readConfig,
  StoreDir,
  urlOf,
  withFlags,
} from '#host/store';
import { addHostOptions, hostOption } from '../host-options.js';
import { type DirOption, repeated, storeCommand, wholeNumber } from '../options.js';

type RunOptions = DirOption & Partial<HostConfig> & { device?: string[]; metricsPort?: number };

async function run(names: string[], options: RunOptions): Promise<void> {
  protectOutput(names.join('+'));
  const dir = new StoreDir(options.dir);
  const named =
    options.device ?? (process.env.APUS_DEVICES ? commaList(process.env.APUS_DEVICES) : undefined);
  const config = withFlags(await readConfig(dir), { ...options, devices: named?.map(parseDevice) });
  if (!names.includes('storage')) config.devices = [];
  else if (config.devices.length === 0)
    throw new StartRefusal('A storage process needs devices. Name them with --device.');

  const log = await openLog(names.join('+'));
  crashOnBugs(log);
  await applyHandEdits(dir, config);
  const actors = await startActorProcess({ dir, roles: names, config }, log);
  const stopping = nextSignal('SIGTERM', 'SIGINT');
  if (names.includes('proxy')) await awaitOwners(actors.context);
  if (options.metricsPort) await serveOwnMetrics(actors.host, options.metricsPort);
  await serveHealth(actors.host);
  const listening = names.filter((name) => roles[name]?.portOffset !== undefined);
  console.log(['ready', ...listening.map((name) => urlOf(configFor(name, config)))].join(' '));
  await serveUntil(actors, stopping);
}

export function runCommand(): Command {
  return addHostOptions(
    storeCommand('run', 'run one process with these roles, against a NATS server or cluster'),
  )
    .addArgument(new Argument('<role...>', 'one or more').choices(Object.keys(roles)))
    .option(
      '--device <[id=]path>',
      'a device of this storage process; repeat for more (env: APUS_DEVICES)',
      repeated,
    )
    .addOption(
      hostOption('--mount-check', 'take an empty folder for a disk only if it is a mount point (default)'),
    )
    .addOption(hostOption('--no-mount-check', 'let plain folders be devices'))
    .addOption(hostOption('--link-address <host:port>', 'take direct links from other hosts here, over TLS'))
    .addOption(
      hostOption(
        '--shutdown-delay <seconds>',
        'how long a stopping proxy serves on while /readyz says 503 (default: 5 with --trusted-proxies, or 0)',
      ).argParser(wholeNumber(0, MAX_SHUTDOWN_DELAY)),
    )
    .addOption(
      hostOption(
        '--metrics-port <port>',
        "serve this process's own /metrics on --host and this port",
      ).argParser(wholeNumber(1, 65535)),
    )
    .action((names: string[], options: RunOptions) => run(names, options).catch(exitWithError));
}
