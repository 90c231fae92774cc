#!/usr/bin/env node
// The `apus` command. Everything under cli/ only parses arguments and prints: the work is done by packages and tools.
import { readFileSync } from 'node:fs';
import { Command } from 'commander';
import { exitStatusOf, explain, loadSecretFiles } from '#host';
import { dirOption } from './options.js';

type Loaders = Record<string, () => Promise<Command>>;

/**
 * The commands, under their headings in the help. Only the one that is asked for is loaded, which saves start-up time
 * and memory.
 */
const groups: Record<string, Loaders> = {
  'Run a store:': {
    up: async () => (await import('./commands/up.js')).upCommand(),
    demo: async () => (await import('./commands/demo.js')).demoCommand(),
    scale: async () => (await import('./commands/scale.js')).scaleCommand(),
    tune: async () => (await import('./commands/tune.js')).tuneCommand(),
    reload: async () => (await import('./commands/reload.js')).reloadCommand(),
    user: async () => (await import('./commands/user.js')).userCommand(),
    key: async () => (await import('./commands/key.js')).keyCommand(),
    keyring: async () => (await import('./commands/keyring.js')).keyringCommand(),
  },
  'Look after it:': {
    status: async () => (await import('./commands/status.js')).statusCommand(),
    healthcheck: async () => (await import('./commands/healthcheck.js')).healthcheckCommand(),
    locate: async () => (await import('./commands/locate.js')).locateCommand(),
    trace: async () => (await import('./commands/trace.js')).traceCommand(),
    repair: async () => (await import('./commands/repair.js')).repairCommand(),
    audit: async () => (await import('./commands/audit.js')).auditCommand(),
    lifecycle: async () => (await import('./commands/lifecycle.js')).lifecycleCommand(),
    restore: async () => (await import('./commands/restore.js')).restoreCommand(),
    encrypt: async () => (await import('./commands/encrypt.js')).encryptCommand(),
    pack: async () => (await import('./commands/pack.js')).packCommand(),
    level: async () => (await import('./commands/level.js')).levelCommand(),
    recover: async () => (await import('./commands/recover.js')).recoverCommand(),
    bench: async () => (await import('./commands/bench.js')).benchCommand(),
  },
  'Grow and change it:': {
    device: async () => (await import('./commands/device.js')).deviceCommand(),
    policy: async () => (await import('./commands/policy.js')).policyCommand(),
    region: async () => (await import('./commands/region.js')).regionCommand(),
    migrate: async () => (await import('./commands/migrate.js')).migrateCommand(),
  },
  'Store and fetch:': {
    put: async () => (await import('./commands/objects.js')).putCommand(),
    get: async () => (await import('./commands/objects.js')).getCommand(),
    ls: async () => (await import('./commands/objects.js')).lsCommand(),
    rm: async () => (await import('./commands/objects.js')).rmCommand(),
  },
  'Several hosts, and Swift:': {
    init: async () => (await import('./commands/init.js')).initCommand(),
    bus: async () => (await import('./commands/bus.js')).busCommand(),
    run: async () => (await import('./commands/run.js')).runCommand(),
    adopt: async () => (await import('./commands/adopt.js')).adoptCommand(),
  },
  'Without a store:': {
    ring: async () => (await import('./commands/ring.js')).ringCommand(),
    codec: async () => (await import('./commands/codec.js')).codecCommand(),
  },
};

/** Scripts pass `--dir` to every command, also to those that need no store. */
function acceptDir(command: Command): Command {
  const hasDir = command.options.some(({ long }) => long === '--dir');
  if (hasDir) return command;
  if (command.commands.length === 0) return command.addOption(dirOption().hideHelp());
  command.commands.forEach(acceptDir);
  return command;
}

async function main(): Promise<void> {
  const manifest = readFileSync(new URL('../../package.json', import.meta.url), 'utf8');
  const { version, description } = JSON.parse(manifest) as { version: string; description: string };
  const program = new Command('apus')
    .description(description)
    .version(version)
    .enablePositionalOptions()
    .configureHelp({ subcommandTerm: (command) => command.name() })
    .showHelpAfterError('(Options follow the command. `apus --help` lists the commands.)')
    .addHelpText(
      'after',
      '\nOptions follow the command, as in `apus status --dir DIR`. Each command has its own --help.',
    );
  const wanted = process.argv[2] ?? '';
  const isKnown =
    ['--version', '-V'].includes(wanted) ||
    Object.values(groups).some((group) => Object.hasOwn(group, wanted));
  for (const [heading, loaders] of Object.entries(groups)) {
    for (const [name, load] of Object.entries(loaders)) {
      if (name === wanted || !isKnown) program.addCommand(acceptDir(await load()).helpGroup(heading));
    }
  }
  await loadSecretFiles(process.env);
  await program.parseAsync();
}

// A reader that has seen enough, such as `head`, must stop neither a change nor a store.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') throw error;
});

main().catch((error: unknown) => {
  console.error(`apus: ${explain(error)}`);
  process.exit(exitStatusOf(error));
});
