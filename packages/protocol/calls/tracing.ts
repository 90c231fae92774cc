// The calls by which the console and the command line collect traces and metrics from every process.
import { z } from 'zod';
import { Count } from '../records.js';

const Word = z.string().max(128);
const Text = z.string().max(2048);
/** Milliseconds from the start of the run. */
const Offset = z.number().nonnegative();

/** A run is `degraded` if it succeeded although a device let it down, or if it ended with work left. */
export const Outcome = z.enum(['running', 'ok', 'degraded', 'failed']);
export type Outcome = z.infer<typeof Outcome>;

/** What one machine did once, or how one request was served. It holds names, but never a body, a header or a key. */
export const TracedRun = z.object({
  machine: Word,
  txn: Word,
  /** Where the machine ran: a role, or a device's id. */
  lane: Text,
  subject: Text,
  /** Milliseconds since 1970. */
  startedAt: z.number().min(0).max(8e15),
  ms: Offset,
  outcome: Outcome,
  cause: Text.nullable(),
  steps: z.array(z.object({ at: Offset, state: Word })).max(1024),
  notes: z
    .array(z.object({ at: Offset, text: Text, device: Text.nullable(), trouble: z.boolean() }))
    .max(1024),
  /** Steps and notes that there was no room for. */
  omitted: Count,
  /** Only a run of the machine `request` has this. It has no `status` while it is running. */
  request: z
    .object({
      method: Word,
      action: Word.optional(),
      status: Count.optional(),
      waits: z.boolean().optional(),
    })
    .optional(),
});
export type TracedRun = z.infer<typeof TracedRun>;

export const Trouble = z.enum(['failed', 'degraded', 'slow']);
export type Trouble = z.infer<typeof Trouble>;

export const TraceQuery = z.object({
  only: Trouble.optional(),
  /** A machine that ran for the transaction, or a request's method in lower case. */
  machine: Word.optional(),
  /** Part of a transaction id or of a name, in any case. */
  text: Text.optional(),
  /** Leaves out the objects of other accounts. */
  account: Text.optional(),
  limit: Count.max(200),
});
export type TraceQuery = z.infer<typeof TraceQuery>;

export const MachineTotals = z.object({
  machine: Word,
  /** `ms` is the time spent by the runs that have left the state. */
  states: z.array(z.object({ state: Word, entered: Count, active: Count, ms: z.number() })),
  /** Finished runs, by `DURATION_BOUNDS_MS`; the last is for all that took longer. */
  durations: z.array(Count),
  ms: z.number(),
  failed: Count,
  degraded: Count,
});
export type MachineTotals = z.infer<typeof MachineTotals>;

/** What a process has counted since it started. */
export const Totals = z.object({
  machines: z.array(MachineTotals),
  counters: z.array(z.object({ name: Word, label: Text, value: z.number() })),
  cpuSeconds: z.number(),
  residentBytes: z.number(),
});
export type Totals = z.infer<typeof Totals>;

/** `now` lets the caller allow for the answering process's clock. */
const Runs = z.object({ now: z.number(), runs: z.array(TracedRun) });

/** Every actor process answers these. */
export const tracingCalls = {
  /** Finds the newest transactions that match the query, and gives a few runs of each, but none of a device. */
  'trace.find': { request: TraceQuery, reply: Runs },
  /** Gives every run that the process has kept of one transaction. */
  'trace.get': { request: z.object({ txn: Word }), reply: Runs },
  /** Gives the process's counters, from which the metrics are made. */
  'trace.totals': { request: z.object({}), reply: Totals },
  /** Takes all that a command has recorded so far, in place of its report with a lower `number`. */
  'trace.lodge': {
    request: Runs.extend({ from: Word, number: Count, machines: z.array(MachineTotals).max(16) }),
    reply: z.object({}),
  },
};
