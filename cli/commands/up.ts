import path from 'node:path';
import type { Command } from 'commander';
import { awaitLock } from '#disk/light';
import {
  askPlanner,
  DEFAULT_SCHEME,
  exitAfterLog,
  exitWithError,
  lineList,
  MAX_PROCESSES,
  nextSignal,
  openLog,
  protectOutput,
  Supervisor,
  UsageError,
} from '#host';
import type { HostConfig, StoreLayout } from '#host/store';
import { addHostOptions, hostOption } from '../host-options.js';
import { type DirOption, repeated, storeCommand, wholeNumber } from '../options.js';

type UpOptions = DirOption &
  Partial<StoreLayout> &
  Partial<Omit<HostConfig, 'devices'>> & { user?: string[]; encrypt?: boolean };

const MAX_DEVICES = 1024;
const MAX_REGIONS = 8;
/** An `apus up` that was killed a moment ago may still hold the lock. */
const LOCK_TIMEOUT_MS = 500;

async function up(options: UpOptions): Promise<void> {
  protectOutput('up');
  const { dir, scheme, devices, ecType, nodes, regions, nats, user, encrypt, ...host } = options;
  const users = user ?? lineList(process.env.APUS_USERS ?? '');
  const root = path.resolve(dir);
  const flags = { layout: { scheme, devices, ecType, nodes, regions }, host, nats, users, encrypt };
  // Keys on the command line would be there for every user of the host to see.
  if (users.length > 0 || nats) process.title = `apus up --dir ${root}`;
  if (!(await awaitLock(path.join(root, 'run', 'up.lock'), LOCK_TIMEOUT_MS))) {
    throw new UsageError(`${root} is in use by another \`apus up\`. Stop that one, or choose another --dir.`);
  }
  const log = await openLog('up');
  const plan = await askPlanner({ root, flags });

  const supervisor = new Supervisor(root, log);
  const stopping = nextSignal('SIGTERM', 'SIGINT');
  try {
    if (await Promise.race([supervisor.start(plan).then(() => true), stopping.then(() => false)])) {
      console.log(plan.banner);
      supervisor.follow(() => askPlanner({ root, flags, running: { serverPort: plan.server?.port } }));
    }
    log.info({ signal: await stopping }, 'stopping');
  } finally {
    await supervisor.stop();
  }
  await exitAfterLog(0);
}

export function upCommand(): Command {
  const layoutOptions = [
    hostOption(
      '--scheme <k+m>',
      `data and parity fragments, or auto to suit the nodes (default: ${DEFAULT_SCHEME})`,
    ),
    // APUS_DEVICES is the list of devices that `apus run` serves.
    hostOption(
      '--devices <count>',
      'folders that act as disks (default: 8, or k+m+2, for each region)',
      'APUS_DEVICE_COUNT',
    ).argParser(wholeNumber(1, MAX_DEVICES)),
    hostOption('--ec-type <type>', 'the erasure code (default: Reed-Solomon with a Cauchy matrix)'),
    hostOption('--nodes <count>', 'storage processes (default: one for each region)').argParser(
      wholeNumber(1, MAX_PROCESSES),
    ),
    hostOption('--regions <count>', 'regions, each with every fragment (default: 1)').argParser(
      wholeNumber(1, MAX_REGIONS),
    ),
  ];
  const command = storeCommand('up', 'make a store in DIR, or start it again, with all its processes');
  for (const option of layoutOptions) command.addOption(option);
  command.option(
    '--user <account:user:key[:group,…]>',
    'add or update a user; repeat for more (env: APUS_USERS, one on each line)',
    repeated,
  );
  command.addOption(hostOption('--encrypt', 'encrypt every new object, from now on and at later starts'));
  command.option('--no-encrypt', 'from now on, encrypt only what a request or a bucket asks for');
  return addHostOptions(command).action((options: UpOptions) => up(options).catch(exitWithError));
}
