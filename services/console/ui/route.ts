import { useEffect, useState } from 'preact/hooks';
import { type Params, queryOf } from './api.js';

export interface PageRoute {
  page: string;
  params: Params;
}

export const linkTo = (page: string, params: Params = {}): string => `#/${page}${queryOf(params)}`;

export function currentRoute(): PageRoute {
  const [, page, query] = /^#\/([\w-]*)\??(.*)$/s.exec(location.hash) ?? [];
  return { page: page || 'health', params: Object.fromEntries(new URLSearchParams(query)) };
}

export function useRoute(): PageRoute {
  const [route, setRoute] = useState(currentRoute);
  useEffect(() => {
    const follow = (): void => setRoute(currentRoute());
    addEventListener('hashchange', follow);
    follow();
    return () => removeEventListener('hashchange', follow);
  }, []);
  return route;
}
