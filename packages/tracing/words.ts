// The console's pages use these too, so this file imports nothing.

export function formatMs(ms: number): string {
  if (ms < 1) return `${ms.toFixed(2)} ms`;
  if (ms < 999.5) return `${ms.toFixed(ms < 10 ? 1 : 0)} ms`;
  if (ms < 120_000) return `${(ms / 1000).toFixed(ms < 10_000 ? 2 : 0)} s`;
  return ms < 7_200_000 ? `${Math.round(ms / 60_000)} min` : `${(ms / 3_600_000).toFixed(1)} h`;
}

export function formatBytes(bytes: number): string {
  const units = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB'];
  const power = Math.min(units.length - 1, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${(bytes / 1024 ** power).toFixed(power > 0 ? 1 : 0)} ${units[power]}`;
}

export function plural(count: number, one: string, many = `${one}s`): string {
  return `${count.toLocaleString('en')} ${count === 1 ? one : many}`;
}

/** A device's id is `IP:PORT/NAME`. Any other lane has only a name. */
export function splitLane(lane: string): { name: string; host: string } {
  const [, host = '', name = lane] = /^(.+):\d+\/([^/]+)$/.exec(lane) ?? [];
  return { name, host };
}

/** Requests go by their verbs. */
export function machineTitle(machine: string): string {
  if (machine === 'put' || machine === 'get') return machine.toUpperCase();
  return machine.charAt(0).toUpperCase() + machine.slice(1);
}

/** That there is no such object is a right answer, but nobody should take it for a success. */
export function outcomeWord({ outcome, state }: { outcome: string; state: string }): string {
  return outcome === 'ok' && state === 'missing' ? 'not found' : outcome;
}

export const NOT_HELD =
  'No such trace is held, which says nothing of how the request went. A process remembers only its latest requests ' +
  'and jobs, and none once it restarts. The access log has the status of every request.';
