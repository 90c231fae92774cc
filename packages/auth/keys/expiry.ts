// Reads a key's expiry as people type it. What could mean two things is refused, with the way to write each.
import { UserError } from '../user-error.js';

const DAY_MS = 86_400_000;
const MAX_YEARS = 100;

/** Months and years follow the calendar, so they are counted apart from the units of fixed length. */
const UNITS: [spelling: RegExp, length: { ms?: number; months?: number }][] = [
  [/^(s|secs?|seconds?)$/, { ms: 1000 }],
  [/^(m|mins?|minutes?)$/, { ms: 60_000 }],
  [/^(h|hrs?|hours?)$/, { ms: 3_600_000 }],
  [/^(d|days?)$/, { ms: DAY_MS }],
  [/^(w|wks?|weeks?)$/, { ms: 7 * DAY_MS }],
  [/^(mos?|months?)$/, { months: 1 }],
  [/^(y|yrs?|years?)$/, { months: 12 }],
];
const MONTHS = 'january february march april may june july august september october november december'.split(
  ' ',
);

const DURATION = /^(?:in |\+)?((?:\d{1,10} ?[a-z]+,? ?)+)$/;
const NUMERIC_DATE =
  /^(?<year>\d{4})[-/.](?<month>\d\d?)[-/.](?<day>\d\d?)(?:[t ](?<time>\d\d?:\d\d(?::\d\d(?:\.\d+)?)?) ?(?<zone>z|utc|gmt|[+-]\d\d:?\d\d)?)?$/;
const DAY_FIRST = /^(?<day>\d\d?)(?:st|nd|rd|th|\.)?[ -](?<month>[a-z]{3,9})[.,]?[ -](?<year>\d{4})$/;
const MONTH_FIRST = /^(?<month>[a-z]{3,9})\.? (?<day>\d\d?)(?:st|nd|rd|th)?,? (?<year>\d{4})$/;

const refuse = (why: string): UserError => new UserError(`The expiry ${why}.`);

/** A day that the later month lacks becomes that month's last. */
function monthsLater(time: number, months: number): number {
  const date = new Date(time);
  const day = date.getUTCDate();
  date.setUTCMonth(date.getUTCMonth() + months);
  if (date.getUTCDate() !== day) date.setUTCDate(0);
  return date.getTime();
}

function afterDuration(text: string, now: number): number | undefined {
  const terms = DURATION.exec(text)?.[1];
  if (!terms) return undefined;
  // Beside hours or seconds, as in 1h30m, an "m" can only be minutes.
  if (/\d ?m\b/.test(terms.replace(/(?<=[a-z])(?=\d)/g, ' ')) && !/\d ?[hs]/.test(terms))
    throw refuse('has an "m", which may be minutes or months. Write "min" or "mo"');
  const total = { ms: 0, months: 0 };
  for (const [, count, unit = ''] of terms.matchAll(/(\d+) ?([a-z]+)/g)) {
    const [, length] = UNITS.find(([spelling]) => spelling.test(unit)) ?? [];
    if (!length) return undefined;
    total.ms += Number(count) * (length.ms ?? 0);
    total.months += Number(count) * (length.months ?? 0);
  }
  return monthsLater(now, Math.min(total.months, 12 * (MAX_YEARS + 1))) + total.ms;
}

function atDate(text: string): number | undefined {
  const fields = (NUMERIC_DATE.exec(text) ?? DAY_FIRST.exec(text) ?? MONTH_FIRST.exec(text))?.groups;
  if (!fields) return undefined;
  const { year, month = '', day = '', time, zone } = fields;
  if (time && !zone) throw refuse('has a time but no time zone. Add Z for UTC, or an offset such as +02:00');
  const monthNumber = Number(month) || MONTHS.findIndex((name) => name.startsWith(month)) + 1;
  const date = `${year}-${String(monthNumber).padStart(2, '0')}-${day.padStart(2, '0')}`;
  const offset = zone && /^[+-]/.test(zone) ? `${zone.slice(0, 3)}:${zone.slice(-2)}` : 'Z';
  const at = Date.parse(`${date}T${(time ?? '00:00').replace(/^\d:/, '0$&')}${offset}`);
  // Date.parse takes 30 February for a day in March.
  if (Number.isNaN(at) || new Date(date).getUTCDate() !== Number(day))
    throw refuse('names a day or a time that does not exist');
  return at;
}

/** In ms since 1970, or undefined for `never`. A date without a time means that day's start in UTC. */
export function parseExpiry(typed: string, now: number): number | undefined {
  const text = typed.trim().toLowerCase().replace(/\s+/g, ' ');
  if (text === 'never') return undefined;
  if (/^\d+$/.test(text)) throw refuse('has no unit. Write a duration such as 90d, or a date as YYYY-MM-DD');
  if (/^\d\d?[-/.]\d\d?[-/.]\d{2,4}\b/.test(text))
    throw refuse('may have the day or the month first. Write the date as YYYY-MM-DD');
  const at = atDate(text) ?? afterDuration(text, now);
  if (at === undefined) throw refuse('must be a duration such as 90d or 12h, or a date as YYYY-MM-DD');
  if (at <= now) throw refuse(`is not in the future: it is ${new Date(at).toISOString()}`);
  if (at > monthsLater(now, 12 * MAX_YEARS))
    throw refuse(`is over ${MAX_YEARS} years away. Leave it out for a key that never expires`);
  return at;
}
