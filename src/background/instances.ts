import { type Container, entriesOf, isContainer } from './size.js';
import { forEachInSteps, type Steps } from './steps.js';

// A message between threads holds only plain data. This carries objects of classes, if all of their fields are public.

/** What many objects have in common, so that it is sent once. That of an array is its length. */
type Shape = [className: string | undefined, keys: unknown[]] | number;

/** Integers of 32 bits. Node would copy an `Int32Array` out of its message, in one go, to align it. */
type Integers = DataView;
const INTEGER_BYTES = 4;

/** The bulk is packed: a long list is copied whole each time it grows, and makes garbage collections long. */
export interface Parts {
  readonly shapes: Shape[];
  /** The place of each object's shape. The root comes first. */
  readonly objects: Integers;
  /** Typed arrays, and primitives other than counts, each once. */
  readonly leaves: unknown[];
  /** Each field of each object in turn: a count with its bits inverted, or a place among the objects and then the leaves. */
  readonly fields: Integers;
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

const isCount = (value: unknown): value is number => typeof value === 'number' && Object.is(value, value & 0x7fffffff);

function pack(integers: readonly number[]): Integers {
  const packed = new DataView(new ArrayBuffer(integers.length * INTEGER_BYTES));
  for (const [index, integer] of integers.entries()) packed.setInt32(index * INTEGER_BYTES, integer);
  return packed;
}

const integerAt = (packed: Integers, index: number): number => packed.getInt32(index * INTEGER_BYTES);

export function toParts(root: object): Parts {
  const found = objectsIn(root);
  const places = new Map<unknown, number>(found.map((object, place) => [object, place]));
  const shapes: Shape[] = [];
  const shapePlaces = new Map<string, number>();
  const fields: number[] = [];
  const objects = found.map((object) => {
    const entries = [...entriesOf(object)];
    for (const [, value] of entries) fields.push(isCount(value) ? ~value : placeIn(places, value));
    const shape: Shape = Array.isArray(object) ? object.length : [classNameOf(object), entries.map(([key]) => key)];
    const place = placeIn(shapePlaces, JSON.stringify(shape));
    shapes[place] ??= shape;
    return place;
  });
  return { shapes, objects: pack(objects), leaves: [...places.keys()].slice(found.length), fields: pack(fields) };
}

function emptyObject(shape: Shape, classes: Classes): object {
  if (typeof shape === 'number') return new Array(shape);
  const [className] = shape;
  if (className === 'Map') return new Map();
  if (!classes.has(className)) throw new Error(`cannot make an object of the class ${className}`);
  return Object.create(classes.get(className)!);
}

export function* fromParts<Root>({ shapes, objects, leaves, fields }: Parts, classes: Classes): Steps<Root> {
  const shapeAt = (place: number): Shape => shapes[integerAt(objects, place)]!;
  const made = new Array<object>(objects.byteLength / INTEGER_BYTES);
  yield* forEachInSteps(made.keys(), (place) => (made[place] = emptyObject(shapeAt(place), classes)));
  let field = 0;
  for (const [place, object] of made.entries()) {
    const shape = shapeAt(place);
    for (const key of typeof shape === 'number' ? (object as unknown[]).keys() : shape[1]) {
      const code = integerAt(fields, field++);
      const value = code < 0 ? ~code : (made[code] ?? leaves[code - made.length]);
      if (object instanceof Map) object.set(key, value);
      else Reflect.set(object, key as string, value);
      yield;
    }
  }
  return made[0] as Root;
}
