import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { DemoAction, DemoResult } from '../../views.js';
import { call, messageOf, useLoaded } from '../api.js';
import { linkTo } from '../route.js';

const INVITATION = {
  message: 'This store is thrown away when you stop it. Break something, and watch it heal.',
};

export function DemoBar(): VNode {
  const actions = useLoaded<DemoAction[]>('demo');
  const [result, setResult] = useState<DemoResult>(INVITATION);
  const run = async (action: string): Promise<void> => {
    setResult(
      await call<DemoResult>('POST', 'demo', { action }).catch((error) => ({ message: messageOf(error) })),
    );
    actions.reload();
  };
  return (
    <aside class="demo" aria-label="Demo">
      <p role="status">
        <strong>Demo</strong> {result.message}{' '}
        {result.object && <a href={linkTo('objects', result.object)}>See its map</a>}
      </p>
      <div class="row">
        {actions.data?.map(({ id, title, enabled }) => (
          <button key={id} disabled={!enabled} onClick={() => void run(id)}>
            {title}
          </button>
        ))}
      </div>
    </aside>
  );
}
