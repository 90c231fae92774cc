// Reads a time as people type it. What could mean two things is refused, with the way to write each.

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

const DURATIONS = {
  future: /^(?:in |\+)?((?:\d{1,10} ?[a-z]+,? ?)+)$/,
  past: /^((?:\d{1,10} ?[a-z]+,? ?)+?)(?: ago)?$/,
};
const FORMS = {
  future: 'a duration such as 90d or 12h, or a date as YYYY-MM-DD',
  past: 'a duration such as "2h ago", or a time as YYYY-MM-DDTHH:MM:SSZ',
};
const NUMERIC_DATE =
  /^(?<year>\d{4})[-/.](?<month>\d\d?)[-/.](?<day>\d\d?)(?:[t ](?<time>\d\d?:\d\d(?::\d\d(?:\.\d+)?)?) ?(?<zone>z|utc|gmt|[+-]\d\d:?\d\d)?)?$/;
const DAY_FIRST = /^(?<day>\d\d?)(?:st|nd|rd|th|\.)?[ -](?<month>[a-z]{3,9})[.,]?[ -](?<year>\d{4})$/;
const MONTH_FIRST = /^(?<month>[a-z]{3,9})\.? (?<day>\d\d?)(?:st|nd|rd|th)?,? (?<year>\d{4})$/;

export interface TimeReading {
  now: number;
  /**
   * Which way a duration counts. In the future, a date alone means its start in UTC, and a time of day needs a zone. A
   * time in the past needs a time of day, which is in this host's zone unless it names another.
   */
  direction: 'future' | 'past';
  /** Makes the error. `why` continues a sentence about the time. */
  refuse(why: string): Error;
}

export interface TypedTime {
  /** In ms since 1970. */
  at: number;
  /** Is set if the time was read in this host's zone. */
  localZone?: string;
}

/** A day that the later month lacks becomes that month's last. */
function monthsLater(time: number, months: number): number {
  const date = new Date(time);
  const day = date.getUTCDate();
  date.setUTCMonth(date.getUTCMonth() + months);
  if (date.getUTCDate() !== day) date.setUTCDate(0);
  return date.getTime();
}

function byDuration(text: string, { now, direction, refuse }: TimeReading): TypedTime | undefined {
  const terms = DURATIONS[direction].exec(text)?.[1];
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
  const sign = direction === 'past' ? -1 : 1;
  return { at: monthsLater(now, sign * Math.min(total.months, 12 * (MAX_YEARS + 1))) + sign * total.ms };
}

/** The moments at which this host's clock shows what UTC does at `shown`. Daylight saving can make that none or two. */
function localMoments(shown: number): number[] {
  const offsetAt = (time: number): number => new Date(time).getTimezoneOffset() * 60_000;
  const offsets = new Set([offsetAt(shown - DAY_MS), offsetAt(shown + DAY_MS)]);
  return [...offsets].map((offset) => shown + offset).filter((moment) => moment - offsetAt(moment) === shown);
}

function byDate(text: string, { direction, refuse }: TimeReading): TypedTime | undefined {
  const fields = (NUMERIC_DATE.exec(text) ?? DAY_FIRST.exec(text) ?? MONTH_FIRST.exec(text))?.groups;
  if (!fields) return undefined;
  const { year, month = '', day = '', time, zone } = fields;
  const addZone = 'Add Z for UTC, or an offset such as +02:00';
  if (direction === 'future' && time && !zone) throw refuse(`has a time but no time zone. ${addZone}`);
  if (direction === 'past' && !time)
    throw refuse("is a date, which may mean the day's start or its end. Write it as YYYY-MM-DDTHH:MMZ");
  const monthNumber = Number(month) || MONTHS.findIndex((name) => name.startsWith(month)) + 1;
  const date = `${year}-${String(monthNumber).padStart(2, '0')}-${day.padStart(2, '0')}`;
  const offset = zone && /^[+-]/.test(zone) ? `${zone.slice(0, 3)}:${zone.slice(-2)}` : 'Z';
  const at = Date.parse(`${date}T${(time ?? '00:00').replace(/^\d:/, '0$&')}${offset}`);
  // Date.parse takes 30 February for a day in March.
  if (Number.isNaN(at) || new Date(date).getUTCDate() !== Number(day))
    throw refuse('names a day or a time that does not exist');
  if (!time || zone) return { at };

  const localZone = Intl.DateTimeFormat().resolvedOptions().timeZone;
  const [moment, another] = localMoments(at);
  if (moment === undefined) throw refuse(`was skipped when the clocks changed in ${localZone}. ${addZone}`);
  if (another !== undefined) throw refuse(`came twice when the clocks changed in ${localZone}. ${addZone}`);
  return { at: moment, localZone };
}

/** A date may lie on either side of `now`, whatever the direction. */
export function parseTypedTime(typed: string, reading: TimeReading): TypedTime {
  const { now, direction, refuse } = reading;
  const text = typed.trim().toLowerCase().replace(/\s+/g, ' ');
  if (/^\d+$/.test(text)) throw refuse(`has no unit. Write ${FORMS[direction]}`);
  if (/^\d\d?[-/.]\d\d?[-/.]\d{2,4}\b/.test(text))
    throw refuse('may have the day or the month first. Write the date as YYYY-MM-DD');
  const time = byDate(text, reading) ?? byDuration(text, reading);
  if (!time) throw refuse(`must be ${FORMS[direction]}`);
  if (Math.abs(time.at - now) > monthsLater(now, 12 * MAX_YEARS) - now)
    throw refuse(`is over ${MAX_YEARS} years away`);
  return time;
}
