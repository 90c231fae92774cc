// The table of an account's containers, or of a folder's folders and objects.
import type { VNode } from 'preact';
import { formatBytes } from '#tracing/words';
import type { ListingView } from '../../views.js';
import type { Params } from '../api.js';
import { Badge, count, dateTime, Empty } from '../components/common.js';
import { linkTo } from '../route.js';
import { folderOf } from './names.js';

export type ListingEntry = ListingView['entries'][number];

const PARAMETER = { container: 'container', folder: 'prefix', object: 'object' };

function Nothing({ params: { container, prefix, marker } }: { params: Params }): VNode {
  if (marker) return <Empty title="Nothing more here" />;
  if (prefix && !(container && prefix.endsWith('/')))
    return <Empty title="No name begins with that">In a prefix, upper and lower case differ.</Empty>;
  if (!container) return <Empty title="No containers yet">Create one, and upload a file to it.</Empty>;
  return <Empty title="No objects here">Upload a file to see where its archives go.</Empty>;
}

export function Listing(props: {
  listing: ListingView;
  params: Params;
  onDelete: (entry: ListingEntry) => void;
}): VNode {
  const { listing, params, onDelete } = props;
  const { account, container, prefix, deleted: withDeleted } = params;
  const folder = folderOf(prefix ?? '');
  // The empty object that stands for this folder is not one of its contents.
  const entries = listing.entries.filter(({ name, bytes }) => name !== folder || bytes);
  if (entries.length === 0) return <Nothing params={params} />;
  return (
    <table class="listing">
      <thead>
        <tr>
          <th>Name</th>
          <th class="extra">{container ? 'Type' : 'Policy'}</th>
          {!container && <th class="number extra">Objects</th>}
          <th class="number">Size</th>
          <th class="number extra">Modified</th>
          <th aria-label="Actions" />
        </tr>
      </thead>
      <tbody>
        {entries.map((entry) => {
          const { name, kind, detail, objects, bytes, modified, deleted } = entry;
          const shown = name.slice(folder.length) || name;
          const to = {
            account,
            container,
            [PARAMETER[kind]]: name,
            deleted: kind === 'folder' ? withDeleted : null,
          };
          return (
            <tr key={`${kind} ${name}`}>
              <td class="name">
                <a
                  class={`entry ${kind} ${deleted ? 'faint' : ''}`}
                  title={name}
                  href={linkTo('objects', to)}
                >
                  {shown}
                </a>
              </td>
              <td class="faint clipped extra">{detail}</td>
              {objects !== null && <td class="number extra">{count(objects)}</td>}
              <td class="number">
                {deleted ? <Badge tone="plain">deleted</Badge> : bytes !== null && formatBytes(bytes)}
              </td>
              <td class="number faint extra">{modified !== null && dateTime(modified)}</td>
              <td class="actions">
                {!deleted && (
                  <button class="quiet" aria-label={`Delete ${shown}`} onClick={() => onDelete(entry)}>
                    Delete
                  </button>
                )}
              </td>
            </tr>
          );
        })}
      </tbody>
    </table>
  );
}
