import type { HttpRequest } from '../http/types.js';
import { S3Error } from './errors.js';

/** Runs a check that comes before the gateway's decision. If it throws, the access log names it as the cause. */
export function notingRefusal<T>(
  { access }: HttpRequest,
  by: 'credentials' | 'form-policy',
  check: () => T,
): T {
  try {
    return check();
  } catch (error) {
    if (error instanceof S3Error) access.refuse(by, error.message);
    throw error;
  }
}
