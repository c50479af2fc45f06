import { type Container, entriesOf, isContainer } from './size.js';
import { mapInSteps, type Steps } from './steps.js';

// A message between threads holds only plain data. This carries objects of classes, if all of their fields are public.

/** What many objects have in common, so that it is sent once. */
type Shape = [className: string | undefined, keys: unknown[]];

/** The bulk is in typed arrays: a list for each of a million objects would make garbage collections long. */
export interface Parts {
  readonly shapes: Shape[];
  /** The place of each object's shape. The root comes first. */
  readonly objects: Uint32Array;
  /** Primitives and typed arrays, each once. */
  readonly leaves: unknown[];
  /** The value of each field of each object in turn, as its place among the objects and then the leaves. */
  readonly fields: Uint32Array;
}

/** Prototypes, by the names of their classes. */
export type Classes = ReadonlyMap<string | undefined, object | null>;

const classNameOf = (object: object): string | undefined => Object.getPrototypeOf(object)?.constructor.name;

/** Every object that can be reached from the root, each once, the root first. */
function objectsIn(root: object): Container[] {
  const found = new Set([root as Container]);
  for (const object of found) for (const [, value] of entriesOf(object)) if (isContainer(value)) found.add(value);
  return [...found];
}

export function classesIn(sample: object): Classes {
  return new Map(objectsIn(sample).map((object) => [classNameOf(object), Object.getPrototypeOf(object)]));
}

/** A key that is new gets the next place. */
function placeIn<Key>(places: Map<Key, number>, key: Key): number {
  if (!places.has(key)) places.set(key, places.size);
  return places.get(key)!;
}

export function toParts(root: object): Parts {
  const found = objectsIn(root);
  const places = new Map<unknown, number>(found.map((object, place) => [object, place]));
  const shapes: Shape[] = [];
  const shapePlaces = new Map<string, number>();
  const fields: number[] = [];
  const objects = Uint32Array.from(found, (object) => {
    const entries = [...entriesOf(object)];
    for (const [, value] of entries) fields.push(placeIn(places, value));
    const shape: Shape = [classNameOf(object), entries.map(([key]) => key)];
    const place = placeIn(shapePlaces, JSON.stringify(shape));
    shapes[place] ??= shape;
    return place;
  });
  return { shapes, objects, leaves: [...places.keys()].slice(found.length), fields: Uint32Array.from(fields) };
}

function emptyObject(className: string | undefined, classes: Classes): object {
  if (className === 'Array') return [];
  if (className === 'Map') return new Map();
  if (!classes.has(className)) throw new Error(`cannot make an object of the class ${className}`);
  return Object.create(classes.get(className)!);
}

export function* fromParts<Root>({ shapes, objects, leaves, fields }: Parts, classes: Classes): Steps<Root> {
  const made = yield* mapInSteps(objects, (shape) => emptyObject(shapes[shape]![0], classes));
  const valueAt = (place: number): unknown => made[place] ?? leaves[place - made.length];
  let field = 0;
  for (const [place, object] of made.entries()) {
    for (const key of shapes[objects[place]!]![1]) {
      const value = valueAt(fields[field++]!);
      if (object instanceof Map) object.set(key, value);
      else Reflect.set(object, key as string, value);
      yield;
    }
  }
  return made[0] as Root;
}
