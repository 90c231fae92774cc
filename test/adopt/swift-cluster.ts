// Writes a small stopped Swift cluster, file by file as Swift does.
import fs from 'node:fs';
import path from 'node:path';
import Database from 'better-sqlite3';
import { objectFolder } from '#archive';
import { createCodec } from '#codec';
import { writeAttribute } from '#disk';
import { Placement } from '#objects';
import { planStore, Topology } from '#ring';
import { md5, runApus, tempFolder } from '../support/index.js';

export const SEGMENT = 65_536;
const TYPE = 'liberasurecode_rs_vand';
const codec = createCodec({ type: TYPE, k: 4, m: 2 }, { checksum: false });

/** Header values have one character for each byte. */
type Headers = Record<string, string>;
export const bytes = (text: string) => Buffer.from(text).toString('latin1');
export const stamp = (second: number) => `${1_700_000_000 + second}.00000`;

function counted(opcode: string, content: Buffer) {
  const head = Buffer.from(`${opcode}....`);
  head.writeUInt32LE(content.length, 1);
  return Buffer.concat([head, content]).toString('latin1');
}

/** Protocol 2. Strings are Python's text, and Buffers its bytes, which the two Pythons write differently. */
export function pickle(value: unknown, python: 2 | 3 = 3): Buffer {
  const write = (item: unknown): string => {
    if (item === null) return 'N';
    if (typeof item === 'number') return `I${item}\n`;
    if (typeof item === 'string') return counted('X', Buffer.from(item));
    if (Buffer.isBuffer(item))
      return python === 2
        ? counted('T', item)
        : `c_codecs\nencode\n${write([item.toString('latin1'), 'latin1'])}R`;
    if (Array.isArray(item)) return `(${item.map(write).join('')}t`;
    return `}(${[...(item instanceof Map ? item : Object.entries(item as object))].flat().map(write).join('')}u`;
  };
  return Buffer.from(`\x80\x02${write(value)}.`, 'latin1');
}

export interface Style {
  container?: string;
  policy?: number;
  at?: number;
  python?: 2 | 3;
  /** The commit is a `.durable` file, and the metadata is split and has no checksum. */
  old?: boolean;
  /** The slots whose files lie on handoffs. */
  displaced?: number[];
}

export class SwiftCluster {
  readonly root = tempFolder();
  readonly etc = path.join(this.root, 'etc');
  readonly dir = path.join(this.root, 'apus');
  /** Every host has an `sda` and an `sdb`. */
  readonly nodes = [1, 2, 3, 4].map((host) => path.join(this.root, `node${host}`));
  readonly topology: Topology;

  constructor() {
    const devices = [1, 2, 3, 4].flatMap((zone) =>
      ['sda', 'sdb'].map((name) => ({
        name,
        region: 1,
        zone,
        ip: `10.0.0.${zone}`,
        port: 6200,
        weight: 100,
      })),
    );
    const salt = { prefix: 'old', suffix: 'cluster' };
    const files = planStore({ devices, k: 4, m: 2, ecType: TYPE, salt, segmentSize: SEGMENT, partPower: 5 });
    this.topology = Topology.parse(files, 1);
    for (const name of ['swift.conf', 'object.ring.gz', 'object-1.ring.gz'])
      this.write(path.join(this.etc, name), files.get(name)!);
    this.write(
      path.join(this.etc, 'proxy-server.conf'),
      '[filter:auth]\nuse = egg:swift#tempauth\nuser_Big_Boss = s3cret .admin\nuser64_dW5kZXJfc2NvcmU_YUBi = key .admin\n',
    );
    for (const device of this.topology.devices) {
      fs.mkdirSync(this.pathOf(device), { recursive: true });
      const ring = this.topology.ring(0);
      for (let partition = 0; partition < ring.partitionCount; partition++) {
        if (ring.primaries(partition).some(({ id }) => id === device.id))
          this.write(path.join(this.pathOf(device), `objects/${partition}/hashes.pkl`), pickle({}));
      }
    }
  }

  pathOf({ zone, name }: { zone: number; name: string }) {
    return path.join(this.nodes[zone - 1]!, name);
  }

  write(file: string, content: Uint8Array | string) {
    fs.mkdirSync(path.dirname(file), { recursive: true });
    fs.writeFileSync(file, content);
    return file;
  }

  /** The object's folder for each slot. */
  folders(object: string, { container = 'c', policy = 0, displaced = [] }: Style = {}) {
    const { primaries, handoffs, key } = Placement.of(this.topology, policy, {
      account: 'AUTH_test',
      container,
      object,
    });
    return primaries.map((home, slot) =>
      path.join(this.pathOf(handoffs[displaced.indexOf(slot)] ?? home), objectFolder(key)),
    );
  }

  /** A file with Swift's metadata. */
  file(
    file: string,
    content: Uint8Array,
    object: string,
    headers: Headers,
    { container = 'c', python = 3, old }: Style = {},
  ) {
    const stored = (text: string) => Buffer.from(text, python === 2 ? 'latin1' : 'utf8');
    const entries = Object.entries(headers).map(([name, value]) => [stored(name), stored(value)] as const);
    const metadata = pickle(
      new Map([...entries, [Buffer.from('name'), Buffer.from(`/AUTH_test/${container}/${object}`)]]),
      python,
    );
    this.write(file, content);
    const size = old ? 254 : 65_536;
    for (let piece = 0; piece * size < metadata.length; piece++)
      writeAttribute(
        file,
        `user.swift.metadata${piece || ''}`,
        metadata.subarray(piece * size, (piece + 1) * size),
      );
    if (!old) writeAttribute(file, 'user.swift.metadata_checksum', Buffer.from(md5(metadata)));
    return file;
  }

  /** Gives the files, by slot. */
  put(object: string, body: Buffer, headers: Headers = {}, style: Style = {}) {
    const time = stamp(style.at ?? 1);
    const segments = Array.from({ length: Math.ceil(body.length / SEGMENT) }, (_, at) =>
      codec.encode(body.subarray(at * SEGMENT, (at + 1) * SEGMENT)),
    );
    return this.folders(object, style).map((folder, index) => {
      const content = style.policy ? body : Buffer.concat(segments.map((fragments) => fragments[index]!));
      const coding = {
        'X-Object-Sysmeta-Ec-Etag': md5(body),
        'X-Object-Sysmeta-Ec-Content-Length': String(body.length),
        'X-Object-Sysmeta-Ec-Frag-Index': String(index),
        'X-Object-Sysmeta-Ec-Scheme': `${TYPE} 4+2`,
        'X-Object-Sysmeta-Ec-Segment-Size': String(SEGMENT),
      };
      const own = {
        'X-Timestamp': time,
        'Content-Type': 'text/plain',
        'Content-Length': String(content.length),
        ETag: md5(content),
      };
      const name = style.policy ? time : `${time}#${index}${style.old ? '' : '#d'}`;
      if (style.old && !style.policy) this.write(path.join(folder, `${time}.durable`), '');
      return this.file(
        path.join(folder, `${name}.data`),
        content,
        object,
        { ...own, ...(!style.policy && coding), ...headers },
        style,
      );
    });
  }

  /** An empty `.meta` or `.ts` file in each slot. */
  mark(object: string, name: string, headers: Headers, style: Style = {}) {
    return this.folders(object, style).map((folder) =>
      this.file(path.join(folder, name), Buffer.of(), object, headers, style),
    );
  }

  /** One replica of a container, or of an account if `container` is empty. Gives its file. */
  database(
    container: string,
    {
      account = 'AUTH_test',
      replica = 1,
      policy = 0,
      deleted = '0',
      metadata = {} as Record<string, [string, string]>,
      rows = [] as unknown[][],
    } = {},
  ) {
    const level = container ? 'container' : 'account';
    const hash = this.topology.hash(account, container);
    const file = this.write(
      path.join(this.nodes[replica - 1]!, `sda/${level}s/0/${hash.slice(-3)}/${hash}/${hash}.db`),
      '',
    );
    const database = new Database(file);
    database.exec(`PRAGMA synchronous = OFF;
      CREATE TABLE ${level}_stat (account TEXT, container TEXT, created_at TEXT, put_timestamp TEXT, delete_timestamp TEXT,
        object_count INTEGER, metadata TEXT, storage_policy_index INTEGER);
      CREATE TABLE container (name TEXT, deleted INTEGER);
      CREATE TABLE object (name TEXT, created_at TEXT, size INTEGER, content_type TEXT, etag TEXT, deleted INTEGER,
        storage_policy_index INTEGER)`);
    const live = rows.filter((row) => !row[5]).length;
    database
      .prepare(`INSERT INTO ${level}_stat VALUES (?, ?, ?, ?, ?, ?, ?, ?)`)
      .run(account, container, stamp(0), stamp(0), deleted, live, JSON.stringify(metadata), policy);
    for (const row of rows)
      database
        .prepare('INSERT INTO object VALUES (?, ?, ?, ?, ?, ?, ?)')
        .run(...row.slice(0, 6), row[6] ?? policy);
    database.close();
    return file;
  }

  adopt(...args: string[]) {
    return runApus(['adopt', '--dir', this.dir, '--swift-dir', this.etc, ...args, ...this.nodes]);
  }

  /** Every file of the cluster, with its content's MD5 and the time of its last change of any kind. */
  snapshot() {
    const files = [this.etc, ...this.nodes].flatMap((top) =>
      fs.readdirSync(top, { recursive: true, encoding: 'utf8' }).map((name) => path.join(top, name)),
    );
    return Object.fromEntries(
      files
        .filter((file) => fs.statSync(file).isFile())
        .map((file) => [file, `${md5(fs.readFileSync(file))} ${fs.statSync(file).ctimeMs}`]),
    );
  }

  remove() {
    fs.rmSync(this.root, { recursive: true, force: true, maxRetries: 5 });
  }
}

export const row = (name: string, body: Buffer, created = stamp(1), type = 'text/plain') => [
  name,
  created,
  body.length,
  type,
  md5(body),
  0,
];
export const deletedRow = (name: string, at: number) => [
  name,
  stamp(at),
  0,
  'application/deleted',
  'noetag',
  1,
];
