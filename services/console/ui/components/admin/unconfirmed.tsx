import type { VNode } from 'preact';
import { plural } from '#tracing/words';
import type { ChangeView } from '../../../admin/views.js';
import { Problem } from '../common.js';

/** Warns that a change of the store's settings is not in force everywhere yet. */
export function Unconfirmed({ change }: { change: Partial<ChangeView> | undefined }): VNode {
  const { unconfirmed = 0 } = change ?? {};
  const text = `${plural(unconfirmed, 'process', 'processes')} did not confirm the change, and will go by the old settings until the new ones arrive.`;
  return <Problem tone="warn" text={unconfirmed > 0 ? text : null} />;
}
