import { z } from 'zod';
import { ConfigError, type Files } from '#ring';
import { parseTypedJson } from '#runtime';

export const TUNING_FILE = 'tuning.json';

/** Small settings that operators turn while a store runs. A new one is optional here, and has its default below. */
export const Tuning = z.strictObject({
  version: z.literal(1).default(1),
  /** The auditors' pace on each device. 0 pauses them. A quarter of the default scrubs a busy 18 TB within a month. */
  auditBytesPerSecond: z
    .number()
    .nonnegative()
    .default(32 * 2 ** 20),
  /** Without it, a scrub follows bytes alone. The first release then takes 5. */
  auditFilesPerSecond: z.number().nonnegative().optional(),
  /** From the end of one pass over a device to the start of the next. */
  auditScrubHours: z.number().nonnegative().default(168),
  auditListingHours: z.number().nonnegative().default(24),
  /** Objects that each reconstructor repairs at a time. */
  repairObjects: z.number().int().min(1).max(256).default(32),
  /** The percentage of `repairObjects` that is left while clients keep the store busy. */
  repairBusyPercent: z.number().min(1).max(100).default(10),
  /** What each reconstructor may write; 0 is no limit. */
  repairMibPerSecond: z.number().min(0).max(1e6).default(0),
  /** How long a device is down before its archives are rebuilt on handoffs. */
  handoffDelaySeconds: z.number().min(0).max(1e9).default(1800),
  /** How long tombstones and uncommitted archives are kept at least. */
  reclaimSeconds: z.number().min(1).max(1e9).default(604_800),
  /** How often each device reads all its folders and compares them with its neighbours'. */
  sweepSeconds: z.number().min(1).max(1e9).default(86_400),
  /** How long a partition goes unchanged before its device compares it with its neighbours'. */
  settleSeconds: z.number().min(0.1).max(3600).default(10),
  /** The pace of lifecycle passes, in the whole store. 0 pauses them. */
  lifecycleDeletesPerSecond: z.number().min(0).max(1e6).optional(),
});
export type Tuning = z.infer<typeof Tuning>;

/**
 * The defaults of the settings that need feature level 2. The first release refuses a file that names one of them, so
 * they are in the file only once an operator has set them.
 */
export const LEVEL_2_TUNING = { lifecycleDeletesPerSecond: 100 } satisfies Partial<Tuning>;

export const level2SettingsIn = (tuning: Partial<Tuning>): string[] =>
  Object.entries(tuning).flatMap(([name, value]) =>
    name in LEVEL_2_TUNING && value !== undefined ? name : [],
  );

/** Parses a JSON file, or throws a ConfigError that names the field. */
export function parseJsonFile<T>(schema: z.ZodType<T>, bytes: Uint8Array, file: string): T {
  const value = parseTypedJson(bytes, (why) => new ConfigError({ file }, `it is not valid JSON: ${why}`));
  const { data, error } = schema.safeParse(value);
  if (!error) return data;
  const [issue] = error.issues;
  throw new ConfigError({ file }, [issue?.path.join('.'), issue?.message].filter(Boolean).join(': '));
}

export const formatJsonFile = (value: unknown): Buffer => Buffer.from(`${JSON.stringify(value, null, 2)}\n`);

/** A store's file may have settings of a later release. They have no effect here, and stay in the file. */
const StoredTuning = Tuning.loose();

function readTuningFile(files: Files): z.infer<typeof StoredTuning> {
  const bytes = files.get(TUNING_FILE);
  return bytes ? parseJsonFile(StoredTuning, bytes, TUNING_FILE) : Tuning.parse({});
}

/** The settings that this release knows. */
export function readTuning(files: Files): Tuning {
  return Tuning.strip().parse(readTuningFile(files));
}

/** Refuses a name that this release does not know, unless the store had it `before`, from a later release. */
export function refuseMisspeltTuning(files: Files, before: Files = new Map()): void {
  const inherited = readTuningFile(before);
  const introduced = Object.entries(readTuningFile(files)).filter(
    ([name]) => !Object.hasOwn(inherited, name),
  );
  parseJsonFile(Tuning, formatJsonFile(Object.fromEntries(introduced)), TUNING_FILE);
}

/** The files with these settings changed, and all others as they were. */
export function withTuning(files: Files, changes: Partial<Tuning>): Files {
  return new Map(files).set(TUNING_FILE, formatJsonFile({ ...readTuningFile(files), ...changes }));
}
