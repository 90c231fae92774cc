// Lists the tab's uploads at the foot of every page, each with its place, its progress and its outcome.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { formatBytes, plural } from '#tracing/words';
import { Badge, count, Meter, type Tone } from '../components/common.js';
import { Confirm } from '../components/dialog.js';
import { folderOf } from '../objects/names.js';
import { linkTo } from '../route.js';
import { type FileUpload, isUnfinished, type UploadState, uploads, useUploads } from './queue.js';

const ROWS = 100;

/** In the order in which a long list shows them, so that what needs attention is not hidden. */
const STATES: Record<UploadState, { word: string; tone: Tone }> = {
  sending: { word: 'sending', tone: 'busy' },
  failed: { word: 'failed', tone: 'bad' },
  exists: { word: 'skipped', tone: 'warn' },
  waiting: { word: 'waiting', tone: 'plain' },
  cancelled: { word: 'cancelled', tone: 'plain' },
  stored: { word: 'stored', tone: 'good' },
};
const ORDER = Object.keys(STATES) as UploadState[];

function Row({ upload, onReplace }: { upload: FileUpload; onReplace: () => void }): VNode {
  const { file, name, state, sent, note } = upload;
  const { account, container, object } = name;
  const prefix = folderOf(object);
  const { word, tone } = STATES[state];
  const [title, act] = isUnfinished(upload)
    ? ['Cancel', () => uploads.cancel([upload])]
    : state === 'exists'
      ? ['Replace', onReplace]
      : ['Retry', () => uploads.retry([upload], upload)];
  return (
    <li data-state={state}>
      <div class="what">
        <bdi>{file.name}</bdi>{' '}
        <a class="faint" href={linkTo('objects', { account, container, prefix })}>
          in <bdi>{`${container}/${prefix}`}</bdi>
        </a>
      </div>
      <span class="faint amount">
        {state === 'sending' && `${formatBytes(sent)} of `}
        {formatBytes(file.size)}
      </span>
      <span class="outcome">
        {state === 'sending' && sent < file.size ? (
          <span
            role="progressbar"
            aria-label={file.name}
            aria-valuenow={Math.floor((sent / file.size) * 100)}
          >
            <Meter fraction={sent / file.size} />
          </span>
        ) : (
          <Badge tone={tone}>{state === 'sending' ? 'storing' : word}</Badge>
        )}
      </span>
      {state !== 'stored' && (
        <button aria-label={`${title} ${file.name}`} onClick={act}>
          {title}
        </button>
      )}
      {note && (
        <p class={`note ${state === 'failed' ? 'bad' : 'warn'}`} role="alert">
          {note}
        </p>
      )}
    </li>
  );
}

export function UploadPanel(): VNode | null {
  const files = useUploads(() => [...uploads.files]);
  const [rows, setRows] = useState(ROWS);
  const [isFolded, setFolded] = useState(false);
  const [replacing, setReplacing] = useState<FileUpload[] | undefined>(undefined);
  if (files.length === 0) return null;
  const inState = (state: UploadState): FileUpload[] => files.filter((one) => one.state === state);
  const [stored, failed, taken] = [inState('stored'), inState('failed'), inState('exists')];
  const isBusy = files.some(isUnfinished);
  const others = ORDER.filter((state) => state !== 'stored' && inState(state).length > 0);
  const tone = failed.length > 0 ? 'bad' : isBusy ? 'busy' : others.length > 0 ? 'warn' : 'good';
  const shown = files.length > ROWS ? ORDER.flatMap(inState).slice(0, rows) : files;
  return (
    <section class="card uploads" aria-label="Uploads">
      <header>
        <h2 class={tone} aria-live="polite">
          {[
            `${count(stored.length)} of ${plural(files.length, 'file')} stored`,
            ...others.map((state) => `${count(inState(state).length)} ${STATES[state].word}`),
          ].join(', ')}
        </h2>
        <div class="row">
          {failed.length > 1 && <button onClick={() => uploads.retry(failed)}>Retry failed</button>}
          {taken.length > 1 && <button onClick={() => setReplacing(taken)}>Replace skipped</button>}
          <button aria-expanded={!isFolded} onClick={() => setFolded(!isFolded)}>
            {isFolded ? 'Show' : 'Hide'}
          </button>
          <button onClick={() => (isBusy ? uploads.cancel(files) : uploads.clearFinished())} key={isBusy}>
            {isBusy ? 'Cancel all' : 'Clear'}
          </button>
        </div>
      </header>
      {!isFolded && (
        <ul>
          {shown.map((upload) => (
            <Row key={upload.id} upload={upload} onReplace={() => setReplacing([upload])} />
          ))}
          {shown.length < files.length && (
            <li>
              <button onClick={() => setRows(rows + 10 * ROWS)}>
                Show more of the other {count(files.length - shown.length)}
              </button>
            </li>
          )}
        </ul>
      )}
      {replacing && (
        <Confirm
          title={`Replace ${replacing.length > 1 ? plural(replacing.length, 'object') : `“${replacing[0]?.name.object}”`}?`}
          submit="Replace"
          danger
          onSubmit={() => uploads.retry(replacing, { replace: true })}
          onClose={() => setReplacing(undefined)}
        >
          <p>
            What is stored under that name now is lost for good, unless its container has versioning enabled.
          </p>
        </Confirm>
      )}
    </section>
  );
}
