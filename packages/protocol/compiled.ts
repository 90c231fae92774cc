import { z } from 'zod';

const known = new WeakMap<z.ZodType, z.ZodType>();

/** The same schema as generated code, made at its first use. What that refuses, zod parses again for the reason. */
export function compiled<T>(schema: z.ZodType<T>): z.ZodType<T> {
  let fast = known.get(schema);
  if (!fast) known.set(schema, (fast = z.compile(schema)));
  return fast as z.ZodType<T>;
}
