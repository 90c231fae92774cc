import { z } from 'zod';

const known = new WeakMap<z.ZodType, z.ZodType>();

/**
 * The schema as generated code, which is made at its first use. A value that the code refuses is parsed again by zod,
 * to give the reason.
 */
export function compiled<T>(schema: z.ZodType<T>): z.ZodType<T> {
  if (!known.has(schema)) known.set(schema, z.compile(schema));
  return known.get(schema) as z.ZodType<T>;
}
