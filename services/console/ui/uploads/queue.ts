// The tab's uploads. They go on while the user moves between pages, and each ends with an outcome of its own.
import { useEffect, useState } from 'preact/hooks';
import type { ObjectName } from '#protocol';
import { formatBytes } from '#tracing/words';
import type { ObjectView } from '../../views.js';
import { ApiError, call, currentToken, messageOf } from '../api.js';
import { sendFile } from './send.js';

const MAX_FILES = 10_000;
/** A browser opens six connections to a host, and the pages need some of them. */
const PARALLEL_FILES = 3;
/** A browser reads a refusal only after it has sent the whole body, so a large file's name is looked up first. */
const LOOK_FIRST_BYTES = 8 * 2 ** 20;
const REDRAW_MS = 100;
/** The time that the store is given to finish a write whose last bytes left just before it was cancelled. */
const SETTLE_MS = 2000;
const EXISTS = 'An object has that name already, and the console never overwrites one unasked.';

export type UploadState = 'waiting' | 'sending' | 'stored' | 'exists' | 'failed' | 'cancelled';

export interface FileUpload {
  readonly id: number;
  readonly file: File;
  readonly name: ObjectName;
  readonly maxBytes: number;
  state: UploadState;
  sent: number;
  replace: boolean;
  /** Why it was not stored, or what is in doubt. */
  note?: string;
  attempt?: AbortController;
}

export const isUnfinished = ({ state }: FileUpload): boolean => state === 'waiting' || state === 'sending';

/** Undefined unless the user can see that the object is there. */
const factsOf = (name: ObjectName): Promise<ObjectView['facts'] | undefined> =>
  call<ObjectView>('GET', 'object', name).then(
    ({ facts }) => facts,
    () => undefined,
  );

class UploadQueue {
  files: FileUpload[] = [];
  /** How many files this tab has stored. A listing is out of date when it changes. */
  stored = 0;
  readonly listeners = new Set<() => void>();
  #lastId = 0;
  #isRedrawDue = false;

  get unfinished(): number {
    return this.files.filter(isUnfinished).length;
  }

  /** `folder` is empty or ends in a slash. If there is no room for all the files, it throws and takes none. */
  add(
    files: File[],
    { folder, ...bucket }: Omit<ObjectName, 'object'> & { folder: string },
    maxBytes: number,
  ): void {
    if (this.files.length + files.length > MAX_FILES)
      this.files = this.files.filter(({ state }) => state !== 'stored');
    if (this.files.length + files.length > MAX_FILES) {
      const room = (MAX_FILES - this.files.length).toLocaleString('en');
      throw new Error(
        `Nothing was uploaded: there is room for ${room} files at once. Choose fewer, or use a tool such as rclone.`,
      );
    }
    for (const file of files) {
      const name = { ...bucket, object: folder + (file.webkitRelativePath || file.name) };
      this.files.push({
        id: ++this.#lastId,
        file,
        name,
        maxBytes,
        state: 'waiting',
        sent: 0,
        replace: false,
      });
    }
    this.resume();
  }

  retry(chosen: FileUpload[], { replace = false } = {}): void {
    for (const upload of chosen.filter((one) => !isUnfinished(one)))
      Object.assign(upload, { state: 'waiting', sent: 0, note: undefined, attempt: undefined, replace });
    this.resume();
  }

  cancel(chosen: FileUpload[]): void {
    for (const upload of chosen.filter(isUnfinished)) {
      if (upload.state === 'sending') this.#doubt(upload);
      upload.state = 'cancelled';
      upload.attempt?.abort();
    }
    this.resume();
  }

  clearFinished(): void {
    this.files = this.files.filter(isUnfinished);
    this.#changed();
  }

  forget(): void {
    for (const { attempt } of this.files.splice(0)) attempt?.abort();
    this.#changed();
  }

  /** Starts what there is room for. Without a session, files wait for the next sign-in. */
  resume(): void {
    const room = currentToken()
      ? PARALLEL_FILES - this.files.filter(({ state }) => state === 'sending').length
      : 0;
    for (const upload of this.files.filter(({ state }) => state === 'waiting').slice(0, room))
      void this.#run(upload);
    this.#changed();
  }

  async #run(upload: FileUpload): Promise<void> {
    const { signal } = (upload.attempt = new AbortController());
    upload.state = 'sending';
    const outcome = await this.#send(upload, signal).then(
      () => ({ state: 'stored' }),
      (error: unknown) => ({
        state: error instanceof ApiError && error.code === 'exists' ? 'exists' : 'failed',
        note: messageOf(error),
      }),
    );
    if (signal.aborted) return;
    Object.assign(upload, outcome);
    if (outcome.state === 'stored') this.stored++;
    this.resume();
  }

  async #send(upload: FileUpload, signal: AbortSignal): Promise<void> {
    const { file, name, maxBytes, replace } = upload;
    if (file.size > maxBytes)
      throw new Error(
        `The console uploads files of up to ${formatBytes(maxBytes)}. An S3 or Swift client sends a larger one in parts.`,
      );
    if (!replace && file.size >= LOOK_FIRST_BYTES && (await factsOf(name)))
      throw new ApiError(409, EXISTS, 'exists');
    const onProgress = (sent: number): void => {
      upload.sent = sent;
      this.#changed();
    };
    await sendFile(file, name, { replace, signal, onProgress });
  }

  /** A cancel cannot call back bytes that have left, and the browser tells of them with some delay. */
  #doubt(upload: FileUpload): void {
    const { file, name, attempt } = upload;
    if (upload.sent === file.size) {
      upload.note = 'It had been sent in full, so it may be stored all the same.';
      return;
    }
    const look = async (): Promise<void> => {
      if (!this.files.includes(upload)) return;
      if ((await factsOf(name))?.size !== file.size || upload.attempt !== attempt) return;
      upload.note = 'An object of this name and size is there, so the cancel may have come too late.';
      this.#changed();
    };
    setTimeout(() => void look(), SETTLE_MS);
  }

  #changed(): void {
    if (this.#isRedrawDue) return;
    this.#isRedrawDue = true;
    setTimeout(() => {
      this.#isRedrawDue = false;
      for (const listener of this.listeners) listener();
    }, REDRAW_MS);
  }
}

export const uploads = new UploadQueue();

addEventListener('beforeunload', (event) => {
  if (uploads.unfinished > 0) event.preventDefault();
});

/** Gives a value that follows from the uploads, and renders again when it changes. */
export function useUploads<T>(select: () => T): T {
  const [value, setValue] = useState(select);
  useEffect(() => {
    const follow = (): void => setValue(select());
    uploads.listeners.add(follow);
    follow();
    return () => void uploads.listeners.delete(follow);
  }, []);
  return value;
}
