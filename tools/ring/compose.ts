// Composes and rebalances composite rings. A composite file only records which builders make the ring, and in what
// order.
import { dirname, relative, resolve } from 'node:path';
import { z } from 'zod';
import {
  composeRings,
  ConfigError,
  formatRingFile,
  movementBetween,
  rebalanceTogether,
  replicaCount,
  RingError,
  ringOf,
  sameRing,
  type Builder,
  type RebalanceOptions,
  type RingData,
} from '#ring';
import { BuilderFile, formerRing, readIfThere, replaceFile, replaceWithBackup } from './files.js';

/** The content of a composite file. Its paths are relative to the file's folder. */
const Composite = z.object({
  format: z.literal(1),
  components: z.array(z.string()).min(1),
  output: z.string(),
});
export type Composite = z.infer<typeof Composite>;

/** Gives undefined if the file is missing, or is not JSON and so may be a builder. */
export async function readComposite(path: string): Promise<Composite | undefined> {
  const bytes = await readIfThere(path);
  if (bytes?.toString('latin1', 0, 1) !== '{') return undefined;
  try {
    const { components, output, format } = Composite.parse(JSON.parse(bytes.toString()));
    const beside = (name: string): string => resolve(dirname(path), name);
    return { format, components: components.map(beside), output: beside(output) };
  } catch (cause) {
    throw new ConfigError(
      { file: path },
      'this is no composite file of Apus; compose under another name',
      cause,
    );
  }
}

function componentRing(builder: Builder, { path }: BuilderFile): RingData {
  try {
    return ringOf(builder);
  } catch (cause) {
    throw new RingError(`${path}: ${(cause as Error).message}`, { cause });
  }
}

export interface Composed {
  output: string;
  /** False if the ring is the same as the one that it replaced. */
  changed: boolean;
  /** The replica count of each component. */
  replicas: number[];
  /** The most archives of one partition that the new ring moves. */
  movedAtOnce: number;
}

/** Writes the composite ring, and the file at `path` that remembers its components. */
export async function compose(
  path: string,
  named: string[],
  options: { output?: string; force?: boolean },
): Promise<Composed> {
  const known = await readComposite(path);
  if (!known && (await readIfThere(path)))
    throw new RingError(`${path} exists and is no composite file; choose another name`);
  const components = named.length > 0 ? named : (known?.components ?? []);
  const output = options.output ?? known?.output;
  if (components.length < 2) throw new RingError('name two builders or more');
  if (!output?.endsWith('.gz')) throw new RingError('name the ring to write, as in --output object.ring.gz');
  if (
    known &&
    !options.force &&
    known.components.some((former, position) => former !== components[position])
  ) {
    throw new RingError(
      `the components were ${known.components.join(', ')}. Dropping or reordering them moves their archives; ` +
        'name new ones last, or pass --force',
    );
  }

  const files = components.map((name) => new BuilderFile(name));
  const rings = await Promise.all(files.map(async (file) => componentRing(await file.load(), file)));
  const ring = composeRings(rings);
  const former = await formerRing(output);
  await replaceWithBackup(output, formatRingFile(ring));
  const from = (name: string): string => relative(dirname(path), name);
  const composite: Composite = { format: 1, components: components.map(from), output: from(output) };
  await replaceFile(path, Buffer.from(`${JSON.stringify(composite, null, 2)}\n`));

  return {
    output,
    changed: !former || !sameRing(former, ring),
    replicas: rings.map(replicaCount),
    movedAtOnce: former?.partPower === ring.partPower ? movementBetween(former, ring).mostInOnePartition : 0,
  };
}

/** Rebalances all components so that a partition moves in only one of them, and composes the ring again. */
export async function rebalanceComposite(
  path: string,
  { components }: Composite,
  options: RebalanceOptions,
  onSaved: (component: string, moved: number) => void,
): Promise<Composed & { settled: boolean }> {
  const files = components.map((name) => new BuilderFile(name));
  const results = rebalanceTogether(await Promise.all(files.map((file) => file.load())), options);
  // Builders are saved only once it is clear that they compose.
  composeRings(results.map(({ builder }, position) => componentRing(builder, files[position]!)));
  for (const [position, { builder, moved }] of results.entries()) {
    await files[position]!.save(builder, replaceWithBackup);
    onSaved(components[position]!, moved);
  }
  return { ...(await compose(path, [], {})), settled: results.every(({ settled }) => settled) };
}
