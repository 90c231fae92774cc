// Finds a bucket by what an operator types.
import { ACCOUNT_PREFIX } from '#auth';
import { type CatalogAdmin, type ContainerName, isHidden } from '#catalog';
import { UsageError } from '../errors.js';
import { parseContainerPath } from '../store/paths.js';
import { printable } from '../terminal/table.js';

const MAX_SHOWN = 10;

/** `text` is `ACCOUNT/CONTAINER`, or a name that only one account has a bucket of, perhaps behind `s3://`. */
export async function bucketNamed(catalog: CatalogAdmin, text: string): Promise<ContainerName> {
  const [, bare] = /^(?:s3:\/\/)?([^/]+)\/?$/s.exec(text) ?? [];
  if (bare === undefined) return parseContainerPath(text);
  const found: ContainerName[] = [];
  for await (const { name } of catalog.allContainers('find-bucket')) {
    if (name.container === bare && !isHidden(name) && found.push(name) === MAX_SHOWN) break;
  }
  const [bucket, another] = found;
  if (!bucket) throw new UsageError(`No account has a bucket ${JSON.stringify(bare)}.`);
  if (!another) return bucket;
  const paths = found.map(({ account, container }) => printable(`${account}/${container}`)).sort();
  throw new UsageError(`Several accounts have a bucket of this name. Write it in full: ${paths.join(', ')}.`);
}

/**
 * `text` is a bucket as for `bucketNamed`, perhaps with `/PREFIX`. It names the account first if it begins with a slash,
 * or as users' accounts do.
 */
export async function placeNamed(
  catalog: CatalogAdmin,
  text: string,
): Promise<{ bucket: ContainerName; prefix: string }> {
  const hasAccount = text.startsWith('/') || text.startsWith(ACCOUNT_PREFIX);
  const pattern = hasAccount ? /^(\/?[^/]+\/[^/]+)\/?(.*)$/s : /^((?:s3:\/\/)?[^/]+)\/?(.*)$/s;
  const [, bucket = text, prefix = ''] = pattern.exec(text) ?? [];
  return { bucket: await bucketNamed(catalog, bucket), prefix };
}
