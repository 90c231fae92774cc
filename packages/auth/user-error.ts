import type { z } from 'zod';

/** A user, an access key or a users file is not valid. The message never holds a secret. */
export class UserError extends Error {
  override name = 'UserError';
}

/** The value as `schema` reads it. Throws a UserError that begins with `subject`. */
export function checked<T>(schema: z.ZodType<T>, value: unknown, subject: string): T {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const problems = result.error.issues.map(({ path, message }) =>
    path.length > 1 ? `${path.join('.')}: ${message}` : message,
  );
  throw new UserError(`${subject}: ${problems.join('; ')}`);
}
