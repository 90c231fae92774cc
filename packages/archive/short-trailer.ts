// The trailer of a packed archive is a msgpack array and not a map. The names of the fields are two fifths of a usual
// trailer, and beside a fragment of a kilobyte that counts. The order here is a format: it never changes.
import type { Trailer } from '#protocol';

/** The fields that it does not name, known or not, go into two maps at the end. */
export function shortTrailerOf(trailer: Trailer): unknown[] {
  const { object, index, scheme, segmentSize, partSize, length, checksums, ...others } = trailer;
  const { name, version, size, etag, contentType, headers, system, listed, ...objectOthers } = object;
  return [
    ...[name.account, name.container, name.object, version, size, etag, contentType, headers, system, listed],
    ...[index, scheme, segmentSize, partSize, length, checksums, objectOthers, others],
  ];
}

/** The result has yet to be checked against the schema. */
export function expandTrailer(values: readonly unknown[]): unknown {
  const [account, container, object, version, size, etag, contentType, headers, system, listed] = values;
  const [index, scheme, segmentSize, partSize, length, checksums, objectOthers, others] = values.slice(10);
  const name = { account, container, object };
  return {
    object: { name, version, size, etag, contentType, headers, system, listed, ...(objectOthers as object) },
    index,
    scheme,
    segmentSize,
    partSize,
    length,
    checksums,
    ...(others as object),
  };
}
