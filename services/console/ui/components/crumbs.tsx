import type { VNode } from 'preact';
import type { Params } from '../api.js';
import { linkTo } from '../route.js';

/** The breadcrumbs that lead to a container, a folder or an object. */
export function Crumbs({ params: { account, container, prefix, object } }: { params: Params }): VNode {
  const parts = (object ?? prefix ?? '').match(/[^/]*\/|[^/]+/g) ?? [];
  const crumbs = [
    { title: account, params: { account } },
    ...(container ? [{ title: container, params: { account, container } }] : []),
    ...parts.map((part, at) => ({
      title: part.replace(/(?<=.)\/$/s, ''),
      params: { account, container, prefix: parts.slice(0, at + 1).join('') },
    })),
  ];
  return (
    <h1 class="crumbs">
      {crumbs.map(({ title, params }, at) =>
        at === crumbs.length - 1 ? (
          <bdi key={at}>{title}</bdi>
        ) : (
          <a key={at} href={linkTo('objects', params)}>
            <bdi>{title}</bdi>
          </a>
        ),
      )}
    </h1>
  );
}
