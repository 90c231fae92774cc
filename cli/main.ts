#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { Command } from 'commander';
import { exitStatusOf, explain } from './errors.js';
import { dirOption } from './options.js';

/** Only the command that is asked for is loaded: start-up time and memory count. */
const commands: Record<string, () => Promise<Command>> = {
  up: async () => (await import('./commands/up.js')).upCommand(),
  demo: async () => (await import('./commands/demo.js')).demoCommand(),
  run: async () => (await import('./commands/run.js')).runCommand(),
  status: async () => (await import('./commands/status.js')).statusCommand(),
  locate: async () => (await import('./commands/locate.js')).locateCommand(),
  put: async () => (await import('./commands/objects.js')).putCommand(),
  get: async () => (await import('./commands/objects.js')).getCommand(),
  ls: async () => (await import('./commands/objects.js')).lsCommand(),
  rm: async () => (await import('./commands/objects.js')).rmCommand(),
  user: async () => (await import('./commands/user.js')).userCommand(),
  scale: async () => (await import('./commands/scale.js')).scaleCommand(),
  init: async () => (await import('./commands/init.js')).initCommand(),
  bus: async () => (await import('./commands/bus.js')).busCommand(),
  trace: async () => (await import('./commands/trace.js')).traceCommand(),
  audit: async () => (await import('./commands/audit.js')).auditCommand(),
  repair: async () => (await import('./commands/repair.js')).repairCommand(),
  tune: async () => (await import('./commands/tune.js')).tuneCommand(),
  adopt: async () => (await import('./commands/adopt.js')).adoptCommand(),
  bench: async () => (await import('./commands/bench.js')).benchCommand(),
  device: async () => (await import('./commands/device.js')).deviceCommand(),
  region: async () => (await import('./commands/region.js')).regionCommand(),
  policy: async () => (await import('./commands/policy.js')).policyCommand(),
  migrate: async () => (await import('./commands/migrate.js')).migrateCommand(),
  ring: async () => (await import('./commands/ring.js')).ringCommand(),
  codec: async () => (await import('./commands/codec.js')).codecCommand(),
  reload: async () => (await import('./commands/reload.js')).reloadCommand(),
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
  const program = new Command('apus').description(description).version(version).enablePositionalOptions();
  const wanted = process.argv[2] ?? '';
  const everything = ['--version', '-V'].includes(wanted) ? [] : Object.values(commands);
  for (const load of Object.hasOwn(commands, wanted) ? [commands[wanted]!] : everything) {
    program.addCommand(acceptDir(await load()));
  }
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
