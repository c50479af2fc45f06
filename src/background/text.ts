import { entriesOf, isContainer, isSmall } from './size.js';
import type { Steps } from './steps.js';

const CHUNK_LENGTH = 65_536;

/** A replacer for `JSON.stringify`. */
export const mapsAsObjects = (_key: string, value: unknown): unknown =>
  value instanceof Map ? Object.fromEntries(value) : value;

function* stringParts(text: string): Generator<string> {
  yield '"';
  for (let start = 0, end = 0; start < text.length; start = end) {
    end = start + CHUNK_LENGTH;
    if (text.codePointAt(end - 1)! > 0xffff) end++;
    yield JSON.stringify(text.slice(start, end)).slice(1, -1);
  }
  yield '"';
}

function* jsonParts(value: unknown): Generator<string> {
  if (typeof value === 'string' && value.length > CHUNK_LENGTH) return yield* stringParts(value);
  if (!isContainer(value) || isSmall(value)) return yield JSON.stringify(value, mapsAsObjects) ?? 'null';
  const isList = Array.isArray(value);
  let separator = '';
  yield isList ? '[' : '{';
  for (const [key, item] of entriesOf(value)) {
    if (item === undefined && !isList) continue;
    yield isList ? separator : `${separator}${JSON.stringify(`${key}`)}:`;
    yield* jsonParts(item);
    separator = ',';
  }
  yield isList ? ']' : '}';
}

/** The parts of a long text, as chunks of UTF-8. */
export function* chunksInSteps(parts: Iterable<string>): Steps<Buffer[]> {
  const chunks: Buffer[] = [];
  let text = '';
  for (const part of parts) {
    text += part;
    if (text.length >= CHUNK_LENGTH) {
      chunks.push(Buffer.from(text));
      text = '';
    }
    yield;
  }
  return [...chunks, Buffer.from(text)];
}

/** As `JSON.stringify`, for plain data. A `Map` is written as an object. */
export const jsonInSteps = (value: unknown): Steps<Buffer[]> => chunksInSteps(jsonParts(value));
