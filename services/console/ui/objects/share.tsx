// Makes a link that lets anyone download one object until it expires.
import type { VNode } from 'preact';
import { useRef, useState } from 'preact/hooks';
import type { ObjectName } from '#protocol';
import type { ShareView } from '../../object-views.js';
import { call } from '../api.js';
import { dateTime, Problem } from '../components/common.js';
import { Dialog } from '../components/dialog.js';
import { Field, Form, valueOf } from '../components/forms.js';

const LIFETIMES = { '10 minutes': 600, '1 hour': 3600, '1 day': 86_400, '7 days': 604_800 };

/** Unless the operator has named a public URL, the API is taken to be one port below the console. */
function likelyAddress(): string {
  const url = new URL(location.origin);
  if (url.port) url.port = String(Number(url.port) - 1);
  return url.origin;
}

function Link({ link: { url, expires }, onClose }: { link: ShareView; onClose: () => void }): VNode {
  const box = useRef<HTMLTextAreaElement>(null);
  const [copied, setCopied] = useState('');
  const copy = async (): Promise<void> => {
    box.current?.select();
    try {
      await navigator.clipboard.writeText(url);
      setCopied('Copied.');
    } catch {
      // A page has no clipboard over plain HTTP.
      setCopied('The browser does not let this page copy. The link is selected, so copy it yourself.');
    }
  };
  const isLocal = /^(localhost|127\.[\d.]+|\[::1\])$/.test(new URL(url).hostname);
  return (
    <div class="form">
      <Field label="Link" hint={`It works until ${dateTime(expires)}.`}>
        {(control) => <textarea {...control} ref={box} readonly rows={7} value={url} />}
      </Field>
      <Problem
        tone="warn"
        text={isLocal ? 'This address leads to the store only on your own computer.' : null}
      />
      <div class="row buttons">
        <span class="faint grow" role="status">
          {copied}
        </span>
        <button onClick={onClose}>Close</button>
        <button
          class="primary"
          ref={(button) => void (copied || button?.focus())}
          onClick={() => void copy()}
        >
          Copy
        </button>
      </div>
    </div>
  );
}

export function Share({
  name,
  publicUrl,
  onClose,
}: {
  name: ObjectName;
  publicUrl: string | undefined;
  onClose: () => void;
}): VNode {
  const [link, setLink] = useState<ShareView | undefined>(undefined);
  const make = async (form: FormData): Promise<void> => {
    const params = { ...name, seconds: valueOf(form, 'seconds'), address: valueOf(form, 'address') };
    setLink(await call<ShareView>('POST', 'share', params));
  };
  const cancel = (
    <button type="button" onClick={onClose}>
      Cancel
    </button>
  );
  return (
    <Dialog title={`Share “${name.object}”`} onClose={onClose}>
      {link ? (
        <Link link={link} onClose={onClose} />
      ) : (
        <Form submit="Make a link" onSubmit={make} buttons={cancel}>
          <p>
            Anyone who has the link can download whatever has this name, without signing in. To end a link
            early, disable or change the key that you signed in with.
          </p>
          <Field label="Expires after">
            {(control) => (
              <select {...control} name="seconds">
                {Object.entries(LIFETIMES).map(([title, seconds]) => (
                  <option key={title} value={seconds}>
                    {title}
                  </option>
                ))}
              </select>
            )}
          </Field>
          <Field label="Address of the store" hint="Where the recipient reaches its S3 API.">
            {(control) => (
              <input {...control} name="address" defaultValue={publicUrl ?? likelyAddress()} required />
            )}
          </Field>
        </Form>
      )}
    </Dialog>
  );
}
