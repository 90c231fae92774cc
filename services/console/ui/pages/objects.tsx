// An account's containers, or one folder of a container, with what can be done there.
import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { formatBytes, plural } from '#tracing/words';
import type { VersioningView } from '../../object-views.js';
import type { ListingView, SessionView } from '../../views.js';
import { call, type Loaded, messageOf, type Params, useLoaded } from '../api.js';
import { FileButton, type News, Pending, Problem, Stale } from '../components/common.js';
import { Crumbs } from '../components/crumbs.js';
import { Confirm } from '../components/dialog.js';
import { Field, useAction, valueOf } from '../components/forms.js';
import { DeleteFolder, DeleteObject } from '../objects/delete.js';
import { Listing, type ListingEntry } from '../objects/listing.js';
import { folderOf, typedFolder } from '../objects/names.js';
import { Rewind } from '../objects/rewind.js';
import { linkTo } from '../route.js';
import { uploads, useUploads } from '../uploads/queue.js';

const REFRESH_MS = 5000;

const open = (params: Params): void => void (location.hash = linkTo('objects', params));

/** One box and its button. The box starts anew whenever `value` changes. */
function LineForm(props: {
  label: string;
  placeholder?: string;
  value?: string;
  submit: string;
  onSubmit: (text: string) => void;
}): VNode {
  const { label, placeholder = label, value = '', submit, onSubmit } = props;
  return (
    <form
      class="row line"
      onSubmit={(event) => {
        event.preventDefault();
        onSubmit(valueOf(new FormData(event.currentTarget), 'text').trim());
      }}
    >
      <input
        name="text"
        aria-label={label}
        placeholder={placeholder}
        autocomplete="off"
        autocapitalize="off"
        ref={(box) => {
          if (box && box.defaultValue !== value) box.value = box.defaultValue = value;
        }}
      />
      <button>{submit}</button>
    </form>
  );
}

function Entries(props: {
  listing: Loaded<ListingView>;
  params: Params;
  onDelete: (entry: ListingEntry) => void;
}): VNode {
  const { listing, params, onDelete } = props;
  const { data } = listing;
  return (
    <>
      <Stale loaded={listing} />
      {data ? (
        <div class="card flush">
          <Listing listing={data} params={params} onDelete={onDelete} />
        </div>
      ) : (
        <Pending loaded={listing} />
      )}
      <div class="row">
        {params.marker && (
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

function Title({ params, listing }: { params: Params; listing: ListingView | undefined }): VNode {
  const where = params.container ? 'container' : 'account';
  return (
    <div>
      <Crumbs params={params} />
      <p class="faint">
        {listing
          ? `${plural(listing.objects, 'object')} and ${formatBytes(listing.bytes)} in this ${where}`
          : '\u00a0'}
      </p>
    </div>
  );
}

export function AccountPage({ params, session }: { params: Params; session: SessionView }): VNode {
  const { accounts, restricted } = session;
  const { account, prefix, marker } = params;
  const listing = useLoaded<ListingView>('containers', { account, prefix, marker }, REFRESH_MS);
  const { error, run } = useAction();
  const [doomed, setDoomed] = useState<ListingEntry | undefined>(undefined);
  const remove = (container: string): Promise<void> =>
    call('DELETE', 'container', { account, container }).then(listing.reload);
  const create = async (container: string): Promise<void> => {
    if (!container) throw new Error('Give the container a name.');
    await call('PUT', 'container', { account, container });
    open({ account, container });
  };
  // A key with a policy may be unable to list its way to the objects that it can read, so it names their folder.
  const jump = (place: string): void => {
    const [container, ...rest] = place.replace(/^(s3:\/\/|\/)/, '').split('/');
    const within = rest.join('/');
    if (restricted) open({ account, container, prefix: within && within.replace(/\/?$/, '/') });
    else open(rest.length > 0 ? { account, container, prefix: within } : { account, prefix: container });
  };
  return (
    <>
      <div class="heading">
        <Title params={{ account }} listing={listing.data} />
        {accounts.length > 1 && (
          <select
            aria-label="Account"
            value={account ?? ''}
            onChange={({ currentTarget }) => open({ account: currentTarget.value })}
          >
            {accounts.map((name) => (
              <option key={name}>{name}</option>
            ))}
          </select>
        )}
      </div>
      <div class="row tools">
        {restricted ? (
          <LineForm
            label="Container and folder"
            placeholder="container/folder/"
            submit="Open"
            onSubmit={jump}
          />
        ) : (
          <>
            <LineForm label="Jump to a prefix" value={prefix ?? ''} submit="Go" onSubmit={jump} />
            <LineForm
              label="New container"
              submit="Create"
              onSubmit={(name) => void run(() => create(name))}
            />
          </>
        )}
      </div>
      <Problem text={error} />
      <Entries listing={listing} params={params} onDelete={setDoomed} />
      {doomed && (
        <Confirm
          title={`Delete the container “${doomed.name}”?`}
          submit="Delete"
          danger
          onSubmit={() => remove(doomed.name)}
          onClose={() => setDoomed(undefined)}
        >
          <p>Only an empty container can be deleted. Its settings are lost with it.</p>
        </Confirm>
      )}
    </>
  );
}

export function FolderPage(props: {
  bucket: { account: string; container: string };
  params: Params;
  session: SessionView;
}): VNode {
  const { bucket, params, session } = props;
  const { marker, deleted } = params;
  const prefix = params.prefix ?? '';
  // A prefix that does not end in a slash only narrows the folder that it lies in.
  const folder = folderOf(prefix);
  const listing = useLoaded<ListingView>('objects', { ...bucket, prefix, marker, deleted }, REFRESH_MS);
  const versioning = useLoaded<VersioningView>('versioning', bucket).data?.status;
  const [news, setNews] = useState<News | undefined>(undefined);
  const [dialog, setDialog] = useState<'folder' | 'rewind' | ListingEntry | undefined>(undefined);
  const close = (): void => setDialog(undefined);
  useEffect(() => {
    setNews(undefined);
    close();
  }, [prefix]);
  const storedWhenIdle = useUploads(() => (uploads.unfinished > 0 ? undefined : uploads.stored));
  useEffect(() => {
    if (listing.data) listing.reload();
  }, [storedWhenIdle]);

  const tell = (told: News): void => {
    setNews(told);
    listing.reload();
  };
  const upload = async (files: File[]): Promise<void> => {
    try {
      if (files.length === 0) throw new Error('Nothing was uploaded: there is no file in what you chose.');
      uploads.add(files, { ...bucket, folder }, session.maxUploadBytes);
      setNews(undefined);
      if (prefix !== folder) open({ ...bucket, prefix: folder });
    } catch (error) {
      setNews({ tone: 'bad', text: messageOf(error) });
    }
  };
  const makeFolder = async (form: FormData): Promise<void> => {
    const object = folder + typedFolder(valueOf(form, 'name'));
    await call('PUT', 'folder', { ...bucket, object });
    open({ ...bucket, prefix: object });
  };
  const Delete = typeof dialog === 'object' && dialog.kind === 'folder' ? DeleteFolder : DeleteObject;
  return (
    <>
      <div class="heading">
        <Title params={{ ...bucket, prefix: folder }} listing={listing.data} />
        <div class="row">
          <a class="button" href={linkTo('buckets', bucket)}>
            Settings
          </a>
          <button onClick={() => setDialog('folder')}>New folder</button>
          <FileButton title="Upload a folder" folder onFiles={upload} />
          <FileButton title="Upload files" multiple onFiles={upload} />
        </div>
      </div>
      <div class="row tools">
        <LineForm
          label="Jump to a prefix"
          value={prefix}
          submit="Go"
          onSubmit={(text) => open({ ...bucket, prefix: text, deleted })}
        />
        {versioning && versioning !== 'Off' && (
          <div class="row">
            <label class="row">
              <input
                type="checkbox"
                checked={!!deleted}
                onChange={({ currentTarget }) =>
                  open({ ...bucket, prefix, deleted: currentTarget.checked ? 'yes' : null })
                }
              />
              Show deleted
            </label>
            <button onClick={() => setDialog('rewind')}>Rewind</button>
          </div>
        )}
      </div>
      <Problem text={news?.text} tone={news?.tone} />
      {prefix !== folder && (
        <p class="faint narrowed">
          Only names that begin with “<bdi>{prefix.slice(folder.length)}</bdi>” are shown.{' '}
          <a href={linkTo('objects', { ...bucket, prefix: folder, deleted })}>Show all</a>
        </p>
      )}
      <Entries listing={listing} params={params} onDelete={setDialog} />
      {dialog === 'folder' && (
        <Confirm title="New folder" submit="Create" onSubmit={makeFolder} onClose={close}>
          <Field label="Name" hint={`It is made in ${bucket.container}/${folder}`}>
            {(control) => <input {...control} name="name" autocomplete="off" required />}
          </Field>
        </Confirm>
      )}
      {dialog === 'rewind' && <Rewind place={{ ...bucket, prefix }} onNews={tell} onClose={close} />}
      {typeof dialog === 'object' && (
        <Delete name={{ ...bucket, object: dialog.name }} onNews={tell} onClose={close} />
      )}
    </>
  );
}
