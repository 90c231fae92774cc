// How a feature asks for the feature level that it needs. Only what creates something new asks: what is stored is read
// and enforced at any level.
import { type ActorContext, type FeatureLevel, type Peer, StoreError } from '#protocol';
import { publishChange } from './publish.js';
import { isClear, raiseObstacles } from './releases.js';
import { fetchBundle } from './replicator.js';
import { readSettings } from './settings.js';

/** Something that a release below `level` would misread, or fail to enforce. */
export interface Feature {
  /** It begins a sentence, as in "Object lock". */
  name: string;
  level: FeatureLevel;
}

/** Devices use it wherever they can, and `apus pack` asks for it. */
export const PACKING: Feature = { name: 'Packing small objects', level: 2 };

/** Every API passes the text of a bad request on to its client, and no client repeats one. */
export class FeatureRefusal extends StoreError {
  constructor({ name, level }: Feature, current: number) {
    super(
      'bad-request',
      `${name} needs feature level ${level}, and the store is at level ${current}. ` +
        'Its operator can raise the level with `apus level raise`.',
    );
    this.message = this.detail;
  }
}

/** For a feature that is used where it can be, and that nobody has asked for. It never raises the level. */
export const hasFeature = ({ level }: Pick<ActorContext, 'level'>, feature: Feature): boolean =>
  level.current >= feature.level;

export const raisedFor = ({ name, level }: Feature): string =>
  `${name} needs feature level ${level}, so the store was raised to it. Earlier releases of Apus cannot run it now.`;

/** Whether one `apus up` runs all the store's processes. They are upgraded together, so no operator need decide. */
export function mayRaiseItself(context: ActorContext, level: FeatureLevel): boolean {
  const beats = context.directory.members().map(({ beat }) => beat);
  const isOneHost = beats.every(({ supervised, host }) => supervised && host === context.identity.host);
  return isOneHost && isClear(raiseObstacles(context, level));
}

async function raise(context: ActorContext, feature: Feature): Promise<void> {
  const { peer, log } = context;
  const own = readSettings(await fetchBundle(peer, peer.address));
  const { changed } = await publishChange(context, own, (files) => files, { level: feature.level });
  if (changed) log.warn(raisedFor(feature));
}

/** The raise that a process has under way. Requests that arrive meanwhile wait for it. */
const raises = new WeakMap<Peer, { level: FeatureLevel; done: Promise<void> }>();

/**
 * An actor calls this before it first stores anything of a feature that a client has asked for. It throws a
 * `FeatureRefusal` if the level is too low, except under `apus up`, where it raises the level. A command calls
 * `requireStoreFeature` instead.
 */
export async function requireFeature(context: ActorContext, feature: Feature): Promise<void> {
  if (hasFeature(context, feature)) return;
  const { peer } = context;
  const { level } = feature;
  const underWay = raises.get(peer);
  if (underWay && underWay.level >= level) return underWay.done;
  if (!mayRaiseItself(context, level)) throw new FeatureRefusal(feature, context.level.current);
  const done = raise(context, feature).finally(() => raises.delete(peer));
  raises.set(peer, { level, done });
  return done;
}
