import type { FrontEnd } from '../http/types.js';
import { StoreError } from '#protocol';

export function swiftFrontEnd(): FrontEnd {
  return {
    matches: () => true,
    handle: async ({ path }) => {
      if (path === '/healthcheck')
        return { status: 200, headers: { 'Content-Type': 'text/plain' }, body: 'OK' };
      throw new StoreError('not-found', path);
    },
    refuse: (_request, error) => ({ status: error.status, headers: {}, body: error.message }),
  };
}
