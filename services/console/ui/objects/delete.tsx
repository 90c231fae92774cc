// Asks before an object or a folder is deleted, and says whether that can be undone.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { ObjectName } from '#protocol';
import { plural } from '#tracing/words';
import type { FolderDeletionView, Versioning, VersioningView } from '../../object-views.js';
import { call, messageOf, type Params, useLoaded } from '../api.js';
import { type News, Problem } from '../components/common.js';
import { Confirm } from '../components/dialog.js';
import { useBatches } from './batches.js';

const MAX_NAMED_FAILURES = 5;

const CONSEQUENCES: Record<Versioning | 'unknown', string> = {
  Enabled: 'This container keeps versions, so what you delete can be restored.',
  Suspended: 'Versioning is suspended here. What was stored without versioning is deleted for good.',
  Off: 'This container keeps no versions, so this cannot be undone.',
  unknown: 'Unless this container keeps versions, this cannot be undone.',
};

interface DeleteProps {
  name: ObjectName;
  onNews: (news: News) => void;
  onClose: () => void;
}

/** What to say, and the parameters that hold the server to it. */
function useConsequence({ account, container }: ObjectName): { text: string; params: Params } {
  const { data } = useLoaded<VersioningView>('versioning', { account, container });
  return {
    text: CONSEQUENCES[data?.status ?? 'unknown'],
    params: { account, container, restorable: data?.status === 'Enabled' ? 'yes' : null },
  };
}

export function DeleteObject({
  name,
  onNews,
  onClose,
  keepsSegments,
}: DeleteProps & { keepsSegments?: boolean }): VNode {
  const { text, params } = useConsequence(name);
  const remove = async (): Promise<void> => {
    await call('DELETE', 'object', { ...params, object: name.object });
    onNews({ tone: 'good', text: `Deleted “${name.object}”.` });
  };
  return (
    <Confirm title={`Delete “${name.object}”?`} submit="Delete" danger onSubmit={remove} onClose={onClose}>
      <p>
        {text} {keepsSegments && 'Its segments are objects of their own, and stay.'}
      </p>
    </Confirm>
  );
}

/** `name.object` is the folder, with its slash. */
export function DeleteFolder({ name, onNews, onClose }: DeleteProps): VNode {
  const { text, params } = useConsequence(name);
  const batches = useBatches();
  const [progress, setProgress] = useState('');
  const prefix = name.object;
  const remove = async (): Promise<void> => {
    let [deleted, failed] = [0, 0];
    const problems: string[] = [];
    const step = async (marker: string | null): Promise<string | null> => {
      const batch = await call<FolderDeletionView>('DELETE', 'folder', { ...params, prefix, marker });
      deleted += batch.deleted;
      failed += batch.failed.length;
      for (const one of batch.failed.slice(0, MAX_NAMED_FAILURES - problems.length))
        problems.push(`“${one.name}”: ${one.error}`);
      setProgress(`Deleted ${plural(deleted, 'object')} so far…`);
      return batch.next;
    };
    setProgress('Deleting…');
    const ending = await batches.run(step).then(
      (isComplete) => (isComplete ? '' : 'It was stopped before the end.'),
      (error: unknown) => `It broke off. ${messageOf(error)}`,
    );
    onNews({
      tone: ending || failed > 0 ? 'bad' : 'good',
      text: [
        `Deleted ${plural(deleted, 'object')} in “${prefix}”.`,
        ending,
        failed > 0 && `${plural(failed, 'object')} could not be deleted.`,
        ...problems,
      ]
        .filter(Boolean)
        .join(' '),
    });
  };
  return (
    <Confirm
      title={`Delete the folder “${prefix}”?`}
      submit="Delete"
      danger
      typed={prefix.split('/').at(-2)?.trim() || 'delete'}
      onSubmit={remove}
      onClose={onClose}
    >
      <p>Every object in it and in its subfolders is deleted. {text}</p>
      <Problem tone="busy" text={progress} />
    </Confirm>
  );
}
