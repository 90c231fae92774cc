// Swift's bulk upload: stores each file of a tar archive as an object.
import type { ContainerName } from '#catalog';
import { checkName, createContainer, isClientText, OBJECT_META, pickHeaders } from '#gateway';
import { DELETE_AT } from '#objects';
import { type Metadata, StoreError } from '#protocol';
import { isFieldName, isFieldValue } from '../http/fields.js';
import type { HttpReply } from '../http/types.js';
import { quote } from '../shared/escape.js';
import { requireFraming, splitPath, type SwiftCall, type SwiftTarget } from './call.js';
import { acceptedType } from './listing.js';
import { upload } from './object-write.js';
import { asFailure, statusLine, SwiftError } from './replies.js';
import { type BulkReport, outcome, outcomeOf, reportReply } from './report.js';
import { ARCHIVE_FORMATS, type TarFile, tarFiles } from './tar-files.js';

export const MAX_CONTAINERS_PER_EXTRACTION = 10_000;
export const MAX_FAILED_EXTRACTIONS = 1000;
const MAX_REPORTED_PATH = 1282;

class Extraction {
  readonly #errors: BulkReport['errors'] = [];
  readonly #containers = new Set<string>();
  readonly #common: Metadata;
  #created = 0;
  #storeFailed = false;

  constructor(
    private readonly call: SwiftCall,
    private readonly target: SwiftTarget,
  ) {
    const passed = (name: string): boolean =>
      name.startsWith(OBJECT_META) || name === DELETE_AT || name === 'x-delete-after';
    this.#common = pickHeaders(call.http.headers, passed);
  }

  async run(format: string, gone: AbortSignal): Promise<BulkReport> {
    const fields = await this.#extract(format, gone).catch((error: unknown) => outcomeOf(asFailure(error)));
    return { fields: { ...fields, 'Number Files Created': this.#created }, errors: this.#errors };
  }

  async #extract(format: string, gone: AbortSignal): Promise<BulkReport['fields']> {
    const { http, proxy } = this.call;
    if (!acceptedType(http)) throw new SwiftError(406, 'Accept text, JSON or XML.');
    requireFraming(http);
    const base = [this.target.container, this.target.object?.replace(/(?<!\/)\/+$/, '')].filter(Boolean);
    for await (const file of tarFiles(http.body, format, proxy.clock)) {
      const path = [...base, file.path.replace(/^(\.\/)?\/*/, '')].join('/');
      const [container, object] = splitPath(path);
      if (!container || !object) continue;
      if (this.#containers.size >= MAX_CONTAINERS_PER_EXTRACTION && !this.#containers.has(container)) {
        throw new SwiftError(
          400,
          `More than ${MAX_CONTAINERS_PER_EXTRACTION} containers to create from tar.`,
        );
      }
      await this.#store(container, object, file).catch((error: unknown) => {
        const { status } = asFailure(error);
        this.#storeFailed ||= status >= 500;
        this.#errors.push([quote(path.slice(0, MAX_REPORTED_PATH)), statusLine(status)]);
      });
      if (gone.aborted || this.#errors.length >= MAX_FAILED_EXTRACTIONS) break;
    }
    if (this.#errors.length > 0) return outcome(this.#storeFailed ? 502 : 400);
    return this.#created > 0 ? outcome(201) : outcome(400, 'Invalid Tar File: No Valid Files');
  }

  async #store(container: string, object: string, { headers, size, body }: TarFile): Promise<void> {
    const { account } = this.target;
    // The library puts U+FFFD for bytes that are not UTF-8, which would give two files one name.
    const isText = (part: string): boolean => isClientText(part) && !part.includes('\ufffd');
    if (!isText(container) || !isText(object)) throw new SwiftError(412, 'Invalid UTF8 or contains NULL');
    if (!Object.entries(headers).every(([name, value]) => isFieldName(name) && isFieldValue(value))) {
      throw new SwiftError(400, 'An extended attribute cannot be a header.');
    }
    checkName({ container, object });
    if (!this.#containers.has(container)) await this.#ensure({ account, container });
    await upload(this.call, { account, container, object }, { ...this.#common, ...headers }, { body, size });
    this.#created++;
  }

  async #ensure(name: ContainerName): Promise<void> {
    const { proxy, http, caller } = this.call;
    const exists = (await proxy.gateway.settingsOf(http.txn, name)) !== undefined;
    if (!exists) await createContainer(caller, name, { metadata: {} });
    this.#containers.add(name.container);
  }
}

/** `?extract-archive=FORMAT`. */
export function extractArchive(call: SwiftCall, target: SwiftTarget, given: string): HttpReply {
  const format = given.toLowerCase().replace(/^\./, '');
  if (!ARCHIVE_FORMATS.includes(format)) throw new SwiftError(400, 'Unsupported archive format');
  if (!call.caller.principal) throw new StoreError('unauthorized', 'Extracting an archive');
  const type = acceptedType(call.http) ?? 'text/plain';
  return reportReply(call, { status: 200, type, root: 'extract' }, (gone) =>
    new Extraction(call, target).run(format, gone),
  );
}
