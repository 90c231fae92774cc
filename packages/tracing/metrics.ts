// Turns the totals of processes into Prometheus metrics.
import { type MachineTotals, releaseOf, type Totals } from '#protocol';
import { counters } from '#runtime';
import type { ProcessTotals } from './gather.js';
import { DURATION_BOUNDS_MS } from './machine-counters.js';

type Labels = Record<string, string | number>;

export interface Sample {
  labels: Labels;
  value: number;
  /** For the parts of a histogram. */
  metricName?: string;
}

export interface Family {
  name: string;
  type: 'counter' | 'gauge' | 'histogram';
  help: string;
  values: Sample[];
}

export const METRICS_CONTENT_TYPE = 'text/plain; version=0.0.4; charset=utf-8';

export function family(name: string, help: string, values: Sample[]): Family {
  return { name: `apus_${name}`, type: name.endsWith('_total') ? 'counter' : 'gauge', help, values };
}

const DURATION = 'apus_run_duration_seconds';

function histogram({ durations, ms }: MachineTotals, labels: Labels): Sample[] {
  let count = 0;
  const buckets = durations.map((runs, index) => {
    const bound = DURATION_BOUNDS_MS[index];
    const le = bound === undefined ? '+Inf' : bound / 1000;
    count += runs;
    return { metricName: `${DURATION}_bucket`, labels: { ...labels, le }, value: count };
  });
  return [
    ...buckets,
    { metricName: `${DURATION}_sum`, labels, value: ms / 1000 },
    { metricName: `${DURATION}_count`, labels, value: count },
  ];
}

/** The last value may hold slashes of its own, as a device's id does. */
function labelsIn(joined: string, names: readonly string[]): Labels {
  const values = joined.split('/');
  values.push(values.splice(names.length - 1).join('/'));
  return Object.fromEntries(names.map((name, at) => [name, values[at] ?? '']));
}

/** The metrics of these processes, each labelled with its host, pid and roles. */
export function processFamilies(processes: readonly ProcessTotals[]): Family[] {
  const all = processes.map(({ process, totals }) => {
    const { host, pid, roles, startedAt } = process;
    return { labels: { host, pid, roles: roles.join(',') }, startedAt, version: releaseOf(process), totals };
  });
  const each = (samples: (totals: Totals, labels: Labels) => Sample[]): Sample[] =>
    all.flatMap(({ totals, labels }) => (totals ? samples(totals, labels) : []));
  const eachMachine = (samples: (totals: MachineTotals, labels: Labels) => Sample[]): Sample[] =>
    each(({ machines }, labels) =>
      machines.flatMap((one) => samples(one, { ...labels, machine: one.machine })),
    );
  const eachState = (value: (state: MachineTotals['states'][number]) => number): Sample[] =>
    eachMachine(({ states }, labels) =>
      states.map((one) => ({ labels: { ...labels, state: one.state }, value: value(one) })),
    );

  return [
    family(
      'process_up',
      'Whether the process answered this scrape.',
      all.map(({ labels, totals }) => ({ labels, value: totals ? 1 : 0 })),
    ),
    family(
      'process_info',
      'Always 1. Its label has the version of Apus that the process runs.',
      all.map(({ labels, version }) => ({ labels: { ...labels, version }, value: 1 })),
    ),
    family(
      'process_start_time_seconds',
      'When the process started.',
      all.map(({ labels, startedAt = 0 }) => ({ labels, value: startedAt / 1000 })),
    ),
    family(
      'process_cpu_seconds_total',
      'User and system time.',
      each(({ cpuSeconds }, labels) => [{ labels, value: cpuSeconds }]),
    ),
    family(
      'process_resident_memory_bytes',
      'Resident memory.',
      each(({ residentBytes }, labels) => [{ labels, value: residentBytes }]),
    ),
    family(
      'state_entries_total',
      'Times that a state was entered.',
      eachState(({ entered }) => entered),
    ),
    family(
      'state_active',
      'Runs that are in a state now.',
      eachState(({ active }) => active),
    ),
    family(
      'state_seconds_total',
      'Time spent in a state by the runs that have left it.',
      eachState(({ ms }) => ms / 1000),
    ),
    family(
      'runs_failed_total',
      'Runs that ended in a fault.',
      eachMachine(({ failed }, labels) => [{ labels, value: failed }]),
    ),
    family(
      'runs_degraded_total',
      'Runs that succeeded although a device let them down, or that ended with work left.',
      eachMachine(({ degraded }, labels) => [{ labels, value: degraded }]),
    ),
    {
      name: DURATION,
      type: 'histogram',
      help: 'How long finished runs took.',
      values: eachMachine(histogram),
    },
    ...Object.entries(counters).map(([name, counter]) =>
      family(
        `${name}_total`,
        counter.help,
        each((totals, labels) =>
          totals.counters
            .filter((one) => one.name === name)
            .map(({ label, value }) => ({
              labels: { ...labels, ...labelsIn(label, counter.labels) },
              value,
            })),
        ),
      ),
    ),
  ];
}

/** Leaves out what is labelled with another account. `undefined` sees everything. */
export function redactMetrics(account: string | undefined, families: Family[]): Family[] {
  if (account === undefined) return families;
  return families.map((family) => ({
    ...family,
    values: family.values.filter(({ labels }) => (labels.account ?? account) === account),
  }));
}

/** Prometheus's text format. Its library is loaded by the first scrape. */
export async function formatMetrics(families: readonly Family[]): Promise<string> {
  const { AggregatorRegistry } = await import('prom-client');
  return AggregatorRegistry.aggregate([families.map((one) => ({ ...one, aggregator: 'sum' }))]).metrics();
}
