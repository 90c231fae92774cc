import { randomInt } from 'node:crypto';
import { join, resolve } from 'node:path';
import { crc32 } from 'node:zlib';
import { Command, CommanderError, Help } from 'commander';
import {
  balanceOf,
  ConfigError,
  createBuilder,
  dispersionOf,
  numberFrom,
  overloadNeeded,
  minPartSecondsLeft,
  RingError,
  withMinPartHoursPassed,
  withSettings,
  type BuilderSettings,
} from '#ring';
import {
  BuilderFile,
  compose,
  type Composed,
  readComposite,
  rebalanceComposite,
  rebalanceFile,
  writeBuilder,
  writeRing,
} from '../../tools/ring/index.js';
import { addDeviceCommands } from '../ring/devices.js';
import { EXIT, warn } from '../ring/exit-status.js';
import { addReportCommands, formatWait, percent, show } from '../ring/reports.js';

const SEARCH_HELP = `
A search value is d<id>r<region>z<zone>-<ip>:<port>R<ip>:<port>/<name>_<meta>, and every part may be left
out. Options do the same: --id, --region, --zone, --ip, --port, --device, --weight, --meta.
`;
const EXIT_HELP = '\nExit status: 0 done, 1 done with a warning, 2 refused.\n';

/** `apus ring`: the arguments of swift-ring-builder and swift-ring-composer. */
export function ringCommand(): Command {
  return new Command('ring')
    .description("build rings by hand, with swift-ring-builder's arguments")
    .argument('<file>', 'a builder, a ring or a composite file')
    .argument('[command...]', 'without one, the file is shown')
    .option('--dir <dir>', 'look for the files in DIR/etc')
    .allowUnknownOption()
    .configureHelp({ formatHelp })
    .action(async (name: string, words: string[], _options: unknown, command: Command) => {
      const { dir } = command.optsWithGlobals<{ dir: string }>();
      const given = command.getOptionValueSourceWithGlobals('dir') === 'cli';
      const locate = (path: string): string => resolve(given ? join(dir, 'etc') : '.', path);
      try {
        const commands = builderCommands(new BuilderFile(given ? locate(name) : name), locate);
        const isCommand = (word: string | undefined): boolean =>
          commands.commands.some((one) => one.name() === word);
        if (isCommand(name) && !isCommand(words[0]))
          throw new RingError(`the file comes before the command: apus ring object.builder ${name} ...`);
        await commands.parseAsync(words.length > 0 ? words : ['show'], { from: 'user' });
      } catch (error) {
        if (error instanceof RingError || error instanceof ConfigError)
          console.error(`apus ring: ${error.message}`);
        else if (!(error instanceof CommanderError)) throw error;
        process.exitCode = EXIT.error;
      }
    });
}

/** The help of the command that is named after the file, or else a list of them all. */
function formatHelp(ring: Command, helper: Help): string {
  const commands = builderCommands(new BuilderFile(''), String);
  const asked = commands.commands.find((one) => ring.args.includes(one.name()));
  if (asked) {
    const searches = asked.registeredArguments.some((argument) => argument.name().startsWith('search'));
    return `${asked.helpInformation()}${searches ? SEARCH_HELP : ''}${EXIT_HELP}`;
  }
  const own = Help.prototype.formatHelp.call(helper, ring, helper);
  const list = commands.helpInformation();
  return `${own}\n${list.slice(list.indexOf('Commands:'))}${SEARCH_HELP}${EXIT_HELP}`;
}

/** The builder's commands are a tree of their own, because the file's name comes before the command. */
function builderCommands(file: BuilderFile, locate: (path: string) => string): Command {
  const commands = new Command('apus ring FILE').exitOverride().helpCommand(false);
  commands.configureHelp({
    subcommandTerm: (command) => `${command.name()} ${command.usage().replace('[options]', '').trim()}`,
  });
  commands
    .command('create <part_power> <replicas> <min_part_hours>')
    .description('start a builder of 2^part_power partitions')
    .action((power: string, replicas: string, hours: string) =>
      file.save(
        createBuilder(
          numberFrom(power, 'part_power'),
          numberFrom(replicas, 'replicas'),
          numberFrom(hours, 'min_part_hours'),
        ),
      ),
    );
  commands
    .command('write_builder [min_part_hours]')
    .description('start a builder from the ring')
    .action((hours: string | undefined) =>
      writeBuilderAndReport(file, numberFrom(hours ?? '24', 'min_part_hours')),
    );
  addDeviceCommands(commands, file);
  addSettingCommands(commands, file);
  commands
    .command('rebalance [seed]')
    .description('assign partitions and write the ring')
    .option('-s, --seed <seed>', 'the same seed gives the same ring')
    .option('-f, --force', 'write the ring even if nothing changed')
    .option('-d, --debug', 'accepted for Swift')
    .action((seed: string | undefined, options: { seed?: string; force?: boolean }) =>
      rebalanceAndReport(file, options.seed ?? seed, options.force),
    );
  commands
    .command('write_ring')
    .description('write the ring without moving anything')
    .action(() => writeRing(file));
  commands
    .command('compose [builders...]')
    .description('join builders into a composite ring, --output RING')
    .option('--output <ring>')
    .option('--force', 'allow components to be dropped or reordered')
    .action(async (builders: string[], { output, force }: { output?: string; force?: boolean }) => {
      const components = builders.map((name) => locate(name));
      reportComposed(
        file.given,
        await compose(file.given, components, { output: output && locate(output), force }),
      );
    });
  commands
    .command('show')
    .description('show settings and devices')
    .action(async () => {
      const composite = await readComposite(file.given);
      for (const name of composite?.components ?? [file.given]) await show(new BuilderFile(name));
    });
  addReportCommands(commands, file);
  return commands;
}

function addSettingCommands(commands: Command, file: BuilderFile): void {
  const settings: Record<string, [description: string, read: (text: string) => Partial<BuilderSettings>]> = {
    replicas: ['change the replica count', (text) => ({ replicas: numberFrom(text, 'replicas') })],
    min_part_hours: [
      'how long a partition rests after a move',
      (text) => ({ minPartHours: numberFrom(text, 'min_part_hours') }),
    ],
    overload: [
      'let devices exceed their weight for dispersion: 0.1 or 10%',
      (text) => ({ overload: overloadFrom(text) }),
    ],
  };
  for (const [name, [description, read]] of Object.entries(settings)) {
    commands
      .command(`set_${name} <value>`)
      .description(description)
      .action(async (text: string) => {
        const builder = withSettings(await file.load(), read(text));
        await file.save(builder);
        console.log(
          `${name} is now ${name === 'overload' ? percent(builder.overload) : text}, from the next rebalance on.`,
        );
        if (name === 'overload' && builder.overload > 1 && !text.endsWith('%'))
          warn(`Did you mean ${text}%?`);
      });
  }
  commands
    .command('pretend_min_part_hours_passed')
    .description('let every partition move again')
    .action(async () => {
      for (const name of (await readComposite(file.given))?.components ?? [file.given]) {
        const each = new BuilderFile(name);
        await each.save(withMinPartHoursPassed(await each.load()));
      }
    });
}

function overloadFrom(text: string): number {
  return text.endsWith('%') ? numberFrom(text.slice(0, -1), 'overload') / 100 : numberFrom(text, 'overload');
}

function reportComposed(path: string, { output, changed, replicas, movedAtOnce }: Composed): void {
  console.log(`${changed ? 'Wrote' : 'Nothing changed in'} ${output}: ${replicas.join(' + ')} replicas.`);
  if (new Set(replicas).size > 1)
    console.log('The components differ in size. Duplication needs k+m replicas in each.');
  if (movedAtOnce > 1)
    warn(`Up to ${movedAtOnce} archives of a partition move at once. "rebalance" on ${path} moves only one.`);
}

async function writeBuilderAndReport(file: BuilderFile, minPartHours: number): Promise<void> {
  const builder = await writeBuilder(file, minPartHours);
  console.log(
    `Wrote ${file.path} with min_part_hours ${minPartHours} and overload ${percent(builder.overload)}.`,
  );
}

async function rebalanceAndReport(file: BuilderFile, seed: string | undefined, force = false): Promise<void> {
  // As in Swift, any word is a seed.
  const options = { seed: seed === undefined ? randomInt(2 ** 31) : crc32(seed), now: Date.now() };
  const composite = await readComposite(file.given);
  if (composite) {
    const composed = await rebalanceComposite(file.given, composite, options, (component, moved) =>
      console.log(`${component}: reassigned ${moved} partitions.`),
    );
    reportComposed(file.given, composed);
    if (!composed.settled) warn('More should move. Rebalance again once the data has followed this ring.');
    return;
  }

  const { builder, ring, moved, settled, written } = await rebalanceFile(file, options, force);
  const rest = minPartSecondsLeft(builder, options.now);
  const later =
    rest > 0 ? `in ${formatWait(rest)}, if the data has followed by then` : 'once the data has followed';
  if (!written) {
    const reason = settled || rest === 0 ? 'No move would improve the ring.' : `Rebalance again ${later}.`;
    return warn(`No partitions could be reassigned. ${reason}`);
  }

  const [balance, dispersion] = [balanceOf(ring, builder.replicas).worst, dispersionOf(ring).percent];
  console.log(
    `Reassigned ${moved} (${percent(moved / 2 ** builder.partPower)}) partitions. ` +
      `Balance is now ${balance.toFixed(2)}.  Dispersion is now ${dispersion.toFixed(2)}`,
  );
  if (!settled) warn(`More should move. Hand out this ring, and rebalance again ${later}.`);
  else if (dispersion > 0)
    warn(
      `The weights crowd some partitions; an overload of ${percent(overloadNeeded(builder))} spreads them best.`,
    );
}
