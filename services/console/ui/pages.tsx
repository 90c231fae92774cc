// The console's pages, in the order of their tabs. An address that names no page of the user's opens the first.
import type { VNode } from 'preact';
import type { SessionView } from '../views.js';
import type { Params } from './api.js';
import { BucketsPage } from './pages/buckets.js';
import { DevicesPage } from './pages/devices.js';
import { HealthPage } from './pages/health.js';
import { MachinesPage } from './pages/machines.js';
import { ObjectPage } from './pages/object.js';
import { AccountPage, FolderPage } from './pages/objects.js';
import { TracePage } from './pages/trace.js';
import { TracesPage } from './pages/traces.js';
import { UsersPage } from './pages/users.js';

export interface Page {
  /** The page's address is `#/ID?PARAMS`. */
  id: string;
  title: string;
  /** Whether the user is offered the page. What the user may do is decided by the server. */
  isFor: (session: SessionView) => boolean;
  render: (params: Params, session: SessionView) => VNode;
}

const everyone = (): boolean => true;
const operators = ({ restricted }: SessionView): boolean => !restricted;

function objectsPage(params: Params, session: SessionView): VNode {
  const { account = session.accounts[0], container, object } = params;
  const place = { ...params, account };
  // The keys keep what was said or asked about one place from showing at another.
  if (!account || !container) return <AccountPage key={account} params={place} session={session} />;
  const key = JSON.stringify([account, container, object]);
  if (object) return <ObjectPage key={key} name={{ account, container, object }} session={session} />;
  return <FolderPage key={key} bucket={{ account, container }} params={place} session={session} />;
}

const PAGES: Page[] = [
  { id: 'health', title: 'Health', isFor: operators, render: () => <HealthPage /> },
  { id: 'objects', title: 'Objects', isFor: everyone, render: objectsPage },
  {
    id: 'buckets',
    title: 'Buckets',
    isFor: everyone,
    render: (params, session) => <BucketsPage params={params} session={session} />,
  },
  { id: 'users', title: 'Users', isFor: operators, render: () => <UsersPage /> },
  { id: 'devices', title: 'Devices', isFor: operators, render: () => <DevicesPage /> },
  {
    id: 'traces',
    title: 'Traces',
    isFor: operators,
    render: (params) =>
      params.txn ? <TracePage key={params.txn} txn={params.txn} /> : <TracesPage params={params} />,
  },
  { id: 'machines', title: 'Machines', isFor: operators, render: () => <MachinesPage /> },
];

export const pagesOf = (session: SessionView): Page[] => PAGES.filter(({ isFor }) => isFor(session));
