import { printable } from '#host/terminal';

/** `fatal` stops adoption, `loss` does so unless it is accepted, and a `note` only tells. */
export type Severity = 'fatal' | 'loss' | 'note';

const KINDS = {
  running: ['fatal', 'Swift is still running. Stop it first'],
  used: ['fatal', 'Apus has already served this device, or it belongs to another store'],
  'part-power': ['fatal', "An increase of the ring's part power is under way. Finish it in Swift"],
  unmatched: ['fatal', 'Cannot tell which device of the rings this is. Write its node as IP:PORT=NODEDIR'],
  absent: [
    'fatal',
    'A device of the rings is in no NODEDIR. Use --partial if it is on another host, or lost',
  ],
  encrypted: ['fatal', 'Encrypted, and Apus has no keys. Copy it through Swift with encryption off'],
  'version-link': [
    'loss',
    'Stored with X-Versions-Enabled, so it could not be read. Copy it to a container without versioning',
  ],
  'old-manifest': [
    'loss',
    'A static large object without a stored ETag, which would read as its manifest. PUT it again',
  ],
  versioned: [
    'loss',
    'Keeps object versions. The old ones would stay on disk, and no new ones would be kept',
  ],
  synced: ['loss', 'Has container sync, which would stop'],
  misplaced: ['loss', "Lies in another policy than its container's. Run swift-container-reconciler"],
  'deleted-account': ['loss', 'Its account is deleted, and it would come back. Run swift-account-reaper'],
  'long-name': [
    'loss',
    'Its name is longer than Apus allows, so it could not be read. Copy it to a shorter one',
  ],
  astray: ['loss', "Lies only in a partition that is not its own. Is this the cluster's ring?"],
  unreadable: ['loss', 'Unreadable, and no sound copy was found'],
  foreign: ['loss', 'Holds objects, but is in no ring or of no policy'],
  user: ['loss', 'A tempauth setting that Apus cannot keep'],
  'no-database': ['loss', 'Has no database. An audit restores it from its objects, without metadata or ACLs'],
  upload: ['loss', 'An unfinished S3 multipart upload, which could not be completed. Finish or abort it'],
  'queued-delete': ['loss', 'Waits to be deleted, and would stay. Run swift-object-expirer'],
  quota: ['loss', 'Has a quota that Apus cannot enforce'],
  middleware: ['note', 'Apus has nothing like this middleware'],
  unlisted: ['note', 'In no listing. An audit lists it, if its container exists and has its policy'],
  damaged: ['note', 'Damaged, but other copies are sound'],
  odd: ['note', 'Not a file of an object. It stays where it is'],
  'unused-users': ['note', 'In no pipeline, so its users are left out'],
  'no-users': ['note', 'Has no tempauth users. Add some with `apus user add`'],
} as const satisfies Record<string, readonly [Severity, string]>;

export type Kind = keyof typeof KINDS;

const LABELS: Record<Severity, string> = { fatal: 'STOP', loss: 'LOSS', note: 'NOTE' };
const MAX_NOTES_OF_A_KIND = 20;

/** What stands in the way of adoption. Each is printed as it is found, so that there can be any number. */
export class Findings {
  readonly #counts = new Map<Kind, number>();

  constructor(private readonly print: (line: string) => void) {}

  add(kind: Kind, subject: string, detail?: string): void {
    const [severity, text] = KINDS[kind];
    const count = (this.#counts.get(kind) ?? 0) + 1;
    this.#counts.set(kind, count);
    if (severity === 'note' && count > MAX_NOTES_OF_A_KIND) return;
    this.print(printable(`${LABELS[severity]} ${subject}: ${text}${detail ? ` (${detail})` : ''}.`));
  }

  has(...kinds: Kind[]): boolean {
    return kinds.some((kind) => this.#counts.has(kind));
  }

  count(severity: Severity): number {
    return [...this.#counts].reduce(
      (sum, [kind, count]) => sum + (KINDS[kind][0] === severity ? count : 0),
      0,
    );
  }
}
