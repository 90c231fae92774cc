import type { Request } from './check/history.js';

export class Counts<Key extends string = string> extends Map<Key, number> {
  /** Keys that are never added show as 0. */
  static of(keys: readonly string[]): Counts {
    return new Counts(keys.map((key) => [key, 0]));
  }

  add(key: Key, count = 1): void {
    this.set(key, (this.get(key) ?? 0) + count);
  }

  lines(title: string): string[] {
    const rows = [...this].map(
      ([key, count]) => `  ${key.padEnd(34)}${count.toLocaleString('en').padStart(12)}`,
    );
    return ['', title, ...rows.sort()];
  }
}

export function tallyRequests(requests: readonly Request[], tally = new Counts()): Counts {
  for (const request of requests) {
    const { kind, expects, isMultipart, deadline, outcome, conditions } = request;
    const traits = [
      expects !== undefined && ' (conditional)',
      isMultipart && ' (multipart)',
      expects === undefined && deadline !== undefined && ' (deadline)',
    ];
    const title =
      'operation' in request
        ? `versions, ${String(request.operation)}`
        : kind + traits.filter(Boolean).join('');
    tally.add(`${title}: ${outcome}`);
    tally.add(conditions.withinBounds ? 'all within the bounds' : 'all beyond the bounds');
  }
  return tally;
}
