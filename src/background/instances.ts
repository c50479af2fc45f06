import { entriesOf, isContainer } from './size.js';
import { forEachInSteps, mapInSteps, type Steps } from './steps.js';

// A message between threads holds only plain data. This carries objects of classes, if all of their fields are public.

/** A primitive, or the place of an object among the parts. */
type Link = string | number | boolean | null | undefined | [place: number];

/** What many objects have in common, so that it is sent once. */
type Shape = [className: string | undefined, keys: unknown[]];

/** One object: a typed array as it is, or else the place of its shape, and a value for each of that shape's keys. */
type Part = ArrayBufferView | [shape: number, ...values: Link[]];

export interface Parts {
  readonly shapes: Shape[];
  readonly parts: Part[];
}

/** Prototypes, by the names of their classes. */
export type Classes = ReadonlyMap<string | undefined, object | null>;

const isObject = (value: unknown): value is object => typeof value === 'object' && value !== null;
const classNameOf = (object: object): string | undefined => Object.getPrototypeOf(object)?.constructor.name;

/** A typed array travels whole. */
const fieldsOf = (object: object): [unknown, unknown][] => (isContainer(object) ? [...entriesOf(object)] : []);

/** Every object that can be reached from the root, each once, the root first. */
function objectsIn(root: object): object[] {
  const found = new Set([root]);
  for (const object of found) for (const [, value] of fieldsOf(object)) if (isObject(value)) found.add(value);
  return [...found];
}

export function classesIn(sample: object): Classes {
  return new Map(objectsIn(sample).map((object) => [classNameOf(object), Object.getPrototypeOf(object)]));
}

export function toParts(root: object): Parts {
  const objects = objectsIn(root);
  const places = new Map(objects.map((object, place) => [object, place]));
  const linkTo = (value: unknown): Link => (isObject(value) ? [places.get(value)!] : (value as Link));
  const shapes: Shape[] = [];
  const shapePlaces = new Map<string, number>();
  const parts = objects.map((object): Part => {
    if (ArrayBuffer.isView(object)) return object;
    const fields = fieldsOf(object);
    const shape: Shape = [classNameOf(object), fields.map(([key]) => key)];
    const name = JSON.stringify(shape);
    if (!shapePlaces.has(name)) shapePlaces.set(name, shapes.push(shape) - 1);
    // Not a spread, which would leave spare room in each of a million lists.
    return ([shapePlaces.get(name)!] as Link[]).concat(fields.map(([, value]) => linkTo(value))) as Part;
  });
  return { shapes, parts };
}

function emptyObject(className: string | undefined, classes: Classes): object {
  if (className === 'Array') return [];
  if (className === 'Map') return new Map();
  if (!classes.has(className)) throw new Error(`cannot make an object of the class ${className}`);
  return Object.create(classes.get(className)!);
}

export function* fromParts<Root>({ shapes, parts }: Parts, classes: Classes): Steps<Root> {
  const objects = yield* mapInSteps(parts, (part) =>
    Array.isArray(part) ? emptyObject(shapes[part[0]]![0], classes) : part,
  );
  for (let place = 0; place < parts.length; place++) {
    const [part, object] = [parts[place]!, objects[place]!];
    if (!Array.isArray(part)) continue;
    yield* forEachInSteps(shapes[part[0]]![1], (key, index) => {
      const link = part[index + 1];
      const value = Array.isArray(link) ? objects[link[0]] : link;
      if (object instanceof Map) object.set(key, value);
      else Reflect.set(object, key as string, value);
    });
  }
  return objects[0] as Root;
}
