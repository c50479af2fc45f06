import { entriesOf, isContainer } from './size.js';
import { forEachInSteps, mapInSteps, type Steps } from './steps.js';

// A message between threads holds only plain data. This carries objects of classes, if all of their fields are public.

/** A primitive, or the place of an object among the parts. */
type Link = string | number | boolean | null | undefined | [place: number];

/** One object: a typed array as it is, or else the name of its class and its entries. */
export type Part = ArrayBufferView | [className: string | undefined, entries: [key: unknown, value: Link][]];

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

export function toParts(root: object): Part[] {
  const objects = objectsIn(root);
  const places = new Map(objects.map((object, place) => [object, place]));
  const linkTo = (value: unknown): Link => (isObject(value) ? [places.get(value)!] : (value as Link));
  return objects.map((object) =>
    ArrayBuffer.isView(object)
      ? object
      : [classNameOf(object), fieldsOf(object).map(([key, value]) => [key, linkTo(value)])],
  );
}

function emptyObject(className: string | undefined, classes: Classes): object {
  if (className === 'Array') return [];
  if (className === 'Map') return new Map();
  if (!classes.has(className)) throw new Error(`cannot make an object of the class ${className}`);
  return Object.create(classes.get(className)!);
}

export function* fromParts<Root>(parts: readonly Part[], classes: Classes): Steps<Root> {
  const objects = yield* mapInSteps(parts, (part) => (Array.isArray(part) ? emptyObject(part[0], classes) : part));
  for (const [place, part] of parts.entries()) {
    const object = objects[place]!;
    yield* forEachInSteps(Array.isArray(part) ? part[1] : [], ([key, link]) => {
      const value = Array.isArray(link) ? objects[link[0]] : link;
      if (object instanceof Map) object.set(key, value);
      else Reflect.set(object, key as string, value);
    });
  }
  return objects[0] as Root;
}
