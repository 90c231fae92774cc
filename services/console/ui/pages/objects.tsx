import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { formatBytes, plural } from '#tracing/words';
import type { ListingView, SessionView } from '../../views.js';
import { call, messageOf, type Params, useLoaded } from '../api.js';
import { count, dateTime, Empty, FileButton, Pending, Problem, type Tone } from '../components/common.js';
import { Crumbs } from '../components/crumbs.js';
import { linkTo } from '../route.js';

const REFRESH_MS = 5000;
const PARAMETER = { container: 'container', folder: 'prefix', object: 'object' };

function Listing({ listing, params }: { listing: ListingView; params: Params }): VNode {
  const { account, container, prefix } = params;
  if (listing.entries.length === 0) {
    return container ? (
      <Empty title="No objects here">Upload a file to see where its archives go.</Empty>
    ) : (
      <Empty title="No containers yet">Create one, and upload a file to it.</Empty>
    );
  }
  return (
    <table>
      <thead>
        <tr>
          <th>Name</th>
          <th class="extra">{container ? 'Type' : 'Policy'}</th>
          {!container && <th class="number">Objects</th>}
          <th class="number">Size</th>
          <th class="number extra">Modified</th>
        </tr>
      </thead>
      <tbody>
        {listing.entries.map(({ name, kind, detail, objects, bytes, modified }) => (
          <tr key={`${kind} ${name}`}>
            <td class="name">
              <a
                class={`entry ${kind}`}
                title={name}
                href={linkTo('objects', { account, container, [PARAMETER[kind]]: name })}
              >
                {name.slice(prefix?.length) || name}
              </a>
            </td>
            <td class="faint clipped extra">{detail}</td>
            {objects !== null && <td class="number">{count(objects)}</td>}
            <td class="number">{bytes !== null && formatBytes(bytes)}</td>
            <td class="number faint extra">{modified !== null && dateTime(modified)}</td>
          </tr>
        ))}
      </tbody>
    </table>
  );
}

/** A key with a policy may be unable to list its way to the objects that it can read. */
function OpenForm({ account }: Params): VNode {
  const open = (place: string): void => {
    const [container, ...folders] = place.split('/');
    location.hash = linkTo('objects', { account, container, prefix: folders.join('/') || null });
  };
  return (
    <form
      class="row"
      onSubmit={(event) => {
        event.preventDefault();
        open(String(new FormData(event.currentTarget).get('place')));
      }}
    >
      <input name="place" placeholder="container/folder/" aria-label="Container and folder" required />
      <button>Open</button>
    </form>
  );
}

export function ObjectsPage({ params, session }: { params: Params; session: SessionView }): VNode {
  const { accounts, restricted } = session;
  const { account, container, prefix, marker } = params;
  const listing = useLoaded<ListingView>(
    container ? 'objects' : 'containers',
    { account, container, prefix, marker },
    REFRESH_MS,
  );
  const [news, setNews] = useState<{ text: string; tone: Tone } | undefined>(undefined);
  useEffect(() => setNews(undefined), [account, container, prefix]);

  const upload = async (files: File[]): Promise<void> => {
    for (const file of files) {
      setNews({ tone: 'busy', text: `Uploading ${file.name} (${formatBytes(file.size)})…` });
      try {
        await call('PUT', 'object', { account, container, object: (prefix ?? '') + file.name }, file);
      } catch (error) {
        return setNews({ tone: 'bad', text: `${file.name} was not stored. ${messageOf(error)}` });
      }
      listing.reload();
    }
    setNews({ tone: 'good', text: `Stored ${plural(files.length, 'object')}.` });
  };
  const create = (name: string): Promise<unknown> =>
    call('PUT', 'container', { account, container: name }).then(
      () => (location.hash = linkTo('objects', { account, container: name })),
      (error) => setNews({ tone: 'bad', text: messageOf(error) }),
    );

  const { data } = listing;
  return (
    <>
      <div class="heading">
        <div>
          <Crumbs params={params} />
          <p class="faint">
            {data
              ? `${plural(data.objects, 'object')} and ${formatBytes(data.bytes)} in this ${container ? 'container' : 'account'}`
              : '\u00a0'}
          </p>
        </div>
        {container ? (
          <FileButton title="Upload files" multiple onFiles={upload} />
        ) : restricted ? (
          <OpenForm account={account} />
        ) : (
          <form
            class="row"
            onSubmit={(event) => {
              event.preventDefault();
              void create(String(new FormData(event.currentTarget).get('name')));
            }}
          >
            {accounts.length > 1 && (
              <select
                aria-label="Account"
                value={account ?? ''}
                onChange={({ currentTarget }) =>
                  (location.hash = linkTo('objects', { account: currentTarget.value }))
                }
              >
                {accounts.map((name) => (
                  <option key={name}>{name}</option>
                ))}
              </select>
            )}
            <input name="name" placeholder="New container" aria-label="New container" required />
            <button>Create</button>
          </form>
        )}
      </div>
      <Problem text={news?.text} tone={news?.tone} />
      {data && <Problem text={listing.error} />}
      {data ? (
        <div class="card flush">
          <Listing listing={data} params={params} />
        </div>
      ) : (
        <Pending loaded={listing} />
      )}
      <div class="row">
        {marker && (
          <a class="button" href={linkTo('objects', { ...params, marker: null })}>
            First page
          </a>
        )}
        {data?.next && (
          <a class="button" href={linkTo('objects', { ...params, marker: data.next })}>
            Next page
          </a>
        )}
      </div>
    </>
  );
}
