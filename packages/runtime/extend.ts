/**
 * `{ ...base, ...more }` for a request's path. In Node 20, a literal that adds fields to a leading spread makes a new
 * hidden class each time: that costs ten times as much, and slows all code that the object then passes through.
 * Not for keys that users choose, since it would take `__proto__` for the prototype.
 */
export function extend<Base, More extends object>(base: Base, more: More): Base & More {
  return Object.assign({}, base, more);
}
