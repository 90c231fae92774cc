// Puts a container or a folder back as it was at some time. A dry run always comes first.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { NO_TOTALS } from '#restore/totals';
import { formatBytes, plural } from '#tracing/words';
import type { RewindView } from '../../object-views.js';
import { call, messageOf } from '../api.js';
import { Badge, dateTime, type News, Problem, type Tone } from '../components/common.js';
import { Dialog } from '../components/dialog.js';
import { Field, Form, valueOf } from '../components/forms.js';
import { useBatches } from './batches.js';

const MAX_LISTED_KEYS = 500;

type Key = RewindView['keys'][number];

interface Run extends Pick<RewindView, 'totals' | 'doubts' | 'keys'> {
  to: number;
  isDry: boolean;
  state: 'running' | 'complete' | 'cut short';
  /** Why it was cut short. */
  why?: string;
}

const OUTCOMES: Record<Key['outcome'], { word: string; tone: Tone }> = {
  restored: { word: 'restore', tone: 'busy' },
  hidden: { word: 'hide', tone: 'warn' },
  unchanged: { word: 'keep', tone: 'plain' },
  unknown: { word: 'left alone', tone: 'warn' },
  overtaken: { word: 'changed meanwhile', tone: 'warn' },
  failed: { word: 'failed', tone: 'bad' },
};

const DOUBTS: Record<Key['doubts'][number], string> = {
  'none-that-old':
    'no version is that old, so it counts as absent then. That is wrong if a lifecycle rule or a user has removed the version.',
  'unversioned-write': 'a later write was made without versioning, and may have replaced what was there.',
  'metadata-changed': 'metadata or tags were changed later. The earlier ones are not kept.',
  'same-second': 'a version came within the following second, and does not count.',
};

function sum<Counts extends Record<string, number>>(a: Counts, b: Counts): Counts {
  return {
    ...a,
    ...Object.fromEntries(Object.entries(b).map(([name, value]) => [name, (a[name] ?? 0) + value])),
  };
}

const isTrouble = ({ outcome }: Key): boolean => ['unknown', 'overtaken', 'failed'].includes(outcome);

function withBatch(run: Run, { totals, doubts, keys }: RewindView): Run {
  const listed = [...run.keys, ...(run.isDry ? keys : keys.filter(isTrouble))].slice(0, MAX_LISTED_KEYS);
  return { ...run, totals: sum(run.totals, totals), doubts: sum(run.doubts, doubts), keys: listed };
}

function newsOf({ totals, isDry, state, why, to }: Run): News {
  const { checked, restored, bytes, hidden, unchanged, unknown, overtaken, failed } = totals;
  const toBe = isDry ? 'to be ' : '';
  const isWhole = state === 'complete' && unknown + overtaken + failed === 0;
  const sentences = [
    `${isDry ? 'Dry run' : 'Rewind'} to ${dateTime(to)}${state === 'running' ? ', so far' : ''}:`,
    `of ${plural(checked, 'object')}, ${restored} ${toBe}restored (${formatBytes(bytes)}), ${hidden} ${toBe}hidden, ${unchanged} right already.`,
    unknown > 0 && `${unknown} left alone, since nothing tells what was there at that time.`,
    overtaken > 0 && `${overtaken} changed meanwhile, and left alone.`,
    failed > 0 && `${failed} failed.`,
    why,
    !isDry && (why ?? failed > 0) && 'To go on, rewind to the same time again.',
  ];
  const tone =
    state === 'running' || (isDry && isWhole)
      ? 'busy'
      : isWhole
        ? 'good'
        : failed > 0 || why
          ? 'bad'
          : 'warn';
  return { tone, text: sentences.filter(Boolean).join(' ') };
}

function Report({ run }: { run: Run }): VNode {
  return (
    <>
      <Problem {...newsOf(run)} />
      {run.keys.length > 0 && (
        <ul class="rewound" tabIndex={0} aria-label="Objects">
          {run.keys.map(({ key, outcome, source, error }) => (
            <li key={key}>
              <Badge tone={OUTCOMES[outcome].tone}>{OUTCOMES[outcome].word}</Badge> <bdi>{key}</bdi>{' '}
              <span class="faint">
                {error ?? (outcome === 'restored' && source && `as of ${dateTime(source.time)}`)}
              </span>
            </li>
          ))}
          {run.keys.length === MAX_LISTED_KEYS && (
            <li class="faint">Only the first {MAX_LISTED_KEYS} are listed.</li>
          )}
        </ul>
      )}
      {Object.entries(run.doubts).map(([doubt, keys]) => (
        <p key={doubt} class="faint">
          For {plural(keys, 'object')}, {DOUBTS[doubt as keyof typeof DOUBTS]}
        </p>
      ))}
    </>
  );
}

export function Rewind(props: {
  place: { account: string; container: string; prefix: string };
  onNews: (news: News) => void;
  onClose: () => void;
}): VNode {
  const { place, onNews, onClose } = props;
  const batches = useBatches();
  const [run, setRun] = useState<Run | undefined>(undefined);
  const start = async (to: number, isDry: boolean): Promise<void> => {
    let now: Run = { to, isDry, state: 'running', totals: NO_TOTALS, doubts: {}, keys: [] };
    setRun(now);
    const step = async (marker: string | null): Promise<string | undefined> => {
      const params = { ...place, to: String(to), marker, apply: isDry ? null : 'yes' };
      const batch = await call<RewindView>('POST', 'rewind', params);
      setRun((now = withBatch(now, batch)));
      if (batch.stopped) throw new Error(`Not all objects were checked: ${batch.stopped}.`);
      return batch.next;
    };
    try {
      const isComplete = await batches.run(step);
      now = isComplete
        ? { ...now, state: 'complete' }
        : { ...now, state: 'cut short', why: 'It was stopped before the end.' };
    } catch (error) {
      if (isDry && now.totals.checked === 0) {
        setRun(undefined);
        throw error;
      }
      now = { ...now, state: 'cut short', why: messageOf(error) };
    }
    setRun(now);
    // The page tells the outcome too, since the dialog may have been closed meanwhile.
    if (!isDry) onNews(newsOf(now));
  };
  const changes = run?.isDry && run.state === 'complete' ? run.totals.restored + run.totals.hidden : 0;
  const isRunning = run?.state === 'running';
  // Times are shown in whole seconds, so the second that was typed counts to its end.
  const submit = (form: FormData): Promise<void> =>
    run && changes > 0 ? start(run.to, false) : start(new Date(valueOf(form, 'to')).getTime() + 999, true);
  return (
    <Dialog title={`Rewind “${place.container}/${place.prefix}”`} onClose={onClose}>
      <Form
        submit={changes > 0 ? `Rewind ${plural(changes, 'object')}` : 'Dry run'}
        onSubmit={submit}
        buttons={
          <button type="button" onClick={isRunning ? batches.stop : onClose}>
            {isRunning ? 'Stop' : 'Close'}
          </button>
        }
      >
        <p>
          An object that was changed or deleted after that time gets a copy of its old version. One that was
          made after it is hidden. No version is removed, so a rewind can be undone by another.
        </p>
        <Field
          label="Back to"
          hint={`In your time zone, ${Intl.DateTimeFormat().resolvedOptions().timeZone}.`}
        >
          {(control) => (
            <input
              {...control}
              name="to"
              type="datetime-local"
              step={1}
              min="1970-01-02T00:00"
              max="9999-12-31T00:00"
              required
              readonly={isRunning}
              onInput={() => setRun(undefined)}
            />
          )}
        </Field>
        {run && <Report run={run} />}
      </Form>
    </Dialog>
  );
}
