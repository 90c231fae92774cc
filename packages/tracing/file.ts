// The file format in which traces are saved and loaded again.
import { z } from 'zod';
import { StoreError, TracedRun } from '#protocol';
import { parseTypedJson } from '#runtime';

export const MAX_TRACE_FILE_BYTES = 16 * 2 ** 20;

/** Runs of any number of transactions, as JSON. */
export const TraceFile = z.object({
  format: z.literal('apus-trace', 'it is not an Apus trace'),
  version: z.literal(1, 'only version 1 of the format is known'),
  /** Where it comes from, such as a simulation's seed. */
  title: z.string().max(2048).optional(),
  runs: z.array(TracedRun).min(1, 'it holds no runs'),
});
export type TraceFile = z.infer<typeof TraceFile>;

/** One run to a line, which suits grep and diff. */
export function formatTraceFile(runs: readonly TracedRun[], title?: string): string {
  const head = JSON.stringify({ format: 'apus-trace', version: 1, title }).slice(0, -1);
  return `${head},"runs":[\n${runs.map((run) => JSON.stringify(run)).join(',\n')}\n]}\n`;
}

export function parseTraceFile(content: string | Uint8Array): TraceFile {
  const refuse = (why: string): StoreError =>
    new StoreError('bad-request', `The trace cannot be read (${why})`);
  const json = parseTypedJson(content, (why) => refuse(`it is not JSON: ${why}`));
  const { data, error } = TraceFile.safeParse(json);
  if (data) return data;
  const [issue] = error.issues;
  throw refuse([issue?.path.join('.'), issue?.message].filter(Boolean).join(': '));
}
