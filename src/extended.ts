/**
 * `{ ...base, ...more }`, for a check's path, where `more` may have a key that `base` lacks. If a literal starts with a
 * spread and then adds a key, Node 20 makes a new hidden class each time. That fills the old generation, and slows all
 * code that reads such objects. Naming the prototype first avoids it.
 */
export function extended<Base extends object, const More extends object>(
  base: Base,
  more: More,
): Omit<Base, keyof More> & More {
  return { __proto__: Object.prototype, ...base, ...more };
}
