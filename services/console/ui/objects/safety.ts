// Decides how safe an object is. It is green only if all that a read needs has just been seen.
import { plural } from '#tracing/words';
import type { SegmentsView } from '../../object-views.js';
import type { ObjectView, PlacementView } from '../../views.js';

export interface Safety {
  tone: 'good' | 'warn' | 'bad' | 'plain';
  text: string;
}

/** What is known of one question. With an `error`, any `data` is out of date. */
interface Known<T> {
  data?: T;
  error?: string;
}

const isHome = ({ holding, home }: PlacementView['devices'][number], current: string): boolean =>
  !!holding?.archives.some(({ version, index, durable }) => version === current && index === home && durable);

const lossOf = (margin: number): string =>
  margin === 0
    ? 'It can be read, but cannot lose another device.'
    : `It can lose ${margin > 1 ? 'any ' : ''}${plural(margin, 'device')} and still be read.`;

const unknown = (why: string): Safety => ({
  tone: 'plain',
  text: `Whether it can be read is not known. ${why}`,
});

function ofArchives({ devices }: PlacementView, version: string, margin: number): Safety {
  const away = devices.filter((device) => device.primary && !isHome(device, version)).length;
  if (away === 0) return { tone: 'good', text: `Every archive is at home. ${lossOf(margin)}` };
  return {
    tone: margin === 0 ? 'bad' : 'warn',
    text: `${plural(away, 'archive is', 'archives are')} not at home. ${lossOf(margin)}`,
  };
}

/** `own` and `margin` are those of the manifest or the symlink itself. */
function withSegments(own: Safety, margin: number, segments: SegmentsView, isLarge: boolean): Safety {
  const { checked, isComplete, isListed, degraded, brokenCount } = segments;
  if (brokenCount > 0) {
    const what = isLarge
      ? `${brokenCount} of its segments ${brokenCount > 1 ? 'are' : 'is'}`
      : 'its target is';
    return { tone: 'bad', text: `It cannot be read in full: ${what} missing, changed or out of reach.` };
  }
  const least = Math.min(margin, segments.margin ?? margin);
  const isWeak = degraded > 0 || own.tone !== 'good';
  const tone = !isWeak ? 'good' : least === 0 ? 'bad' : 'warn';
  const home = isWeak ? 'Some archives are not at home.' : 'Every archive is at home.';
  if (!isComplete) {
    const text = `Only its first ${plural(checked, 'segment')} were checked, and they can be read. ${isWeak ? home : ''}`;
    return { ...unknown(text.trim()), ...(isWeak && { tone }) };
  }
  if (isListed) {
    const text = `It is made of the ${plural(checked, 'segment')} that its container lists, so a deleted one would not be noticed.`;
    return {
      tone: isWeak ? tone : checked === 0 ? 'warn' : 'plain',
      text: `${text} ${home} ${lossOf(least)}`,
    };
  }
  const found = isLarge ? `${plural(checked, 'segment')} checked.` : 'Its target is there.';
  return { tone, text: `${found} ${home} ${lossOf(least)}` };
}

/** Whether a read needs other objects than the one that the fragment map shows. */
export const needsOthers = (facts: ObjectView['facts'] | undefined): boolean =>
  !!facts && (facts.large || facts.target !== undefined);

export function safetyOf(
  map: Known<ObjectView>,
  described: Known<ObjectView>,
  segments: Known<SegmentsView>,
): Safety {
  if (map.error) return unknown(map.error);
  const placements = map.data?.placements ?? [];
  const { facts, problem, trouble } = described.data ?? {};
  if (trouble === 'missing')
    return { tone: 'plain', text: 'There is no such object, or it has been deleted.' };
  // While its container migrates, either policy may hold the object.
  const best = placements.toSorted((a, b) => (b.margin ?? -Infinity) - (a.margin ?? -Infinity))[0];
  if (!best?.version || best.margin === null) {
    return placements.every(({ devices }) => devices.every(({ holding }) => holding))
      ? { tone: 'plain', text: 'There is no such object: no device holds a live version.' }
      : { tone: 'warn', text: 'No device that answered holds a live version.' };
  }
  if (best.margin < 0) return { tone: 'bad', text: 'Too few archives can be reached to read it now.' };
  if (trouble === 'broken') return { tone: 'bad', text: `It cannot be read. ${problem}` };
  const why = described.error ?? problem ?? (needsOthers(facts) ? segments.error : undefined);
  if (why) return unknown(why);
  const own = ofArchives(best, best.version, best.margin);
  if (facts && !needsOthers(facts)) return own;
  return facts && segments.data
    ? withSegments(own, best.margin, segments.data, facts.large)
    : { tone: 'plain', text: 'Checking whether it can be read…' };
}
