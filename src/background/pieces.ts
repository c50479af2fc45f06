import { deserialize, serialize } from 'node:v8';
import { type Container, entriesOf, isContainer, SMALL_SIZE, sizeOf } from './size.js';
import { forEachInSteps, type Steps } from './steps.js';

// Node copies a message to another thread or process in one go, which for a large policy would hold checks up.

/** Plain data, serialized in parts that each take a moment to read. */
export type Pieces = Uint8Array[];

/** Entries to add to the container at a path. A large container goes in empty, and later pieces fill it. */
type Piece = [path: unknown[], entries: [key: unknown, value: unknown][]];

export const lengthOf = (pieces: readonly Uint8Array[]): number => pieces.reduce((sum, { length }) => sum + length, 0);

const emptyLike = (container: Container): Container =>
  Array.isArray(container) ? [] : container instanceof Map ? new Map() : {};

function* addPieces(container: Container, path: unknown[], pieces: Pieces): Steps {
  let entries: Piece[1] = [];
  let size = 0;
  const endPiece = (): void => {
    pieces.push(serialize([path, entries] satisfies Piece));
    [entries, size] = [[], 0];
  };
  for (const [key, value] of entriesOf(container)) {
    const valueSize = sizeOf(value);
    const isSplit = valueSize > SMALL_SIZE && isContainer(value);
    entries.push([key, isSplit ? emptyLike(value) : value]);
    size += valueSize;
    if (size <= SMALL_SIZE) continue;
    endPiece();
    yield;
    if (isSplit) yield* addPieces(value, [...path, key], pieces);
  }
  if (entries.length > 0) endPiece();
}

export function* toPieces(value: unknown): Steps<Pieces> {
  const pieces: Pieces = [];
  yield* addPieces([value], [], pieces);
  return pieces;
}

/**
 * Pieces in one buffer, which another thread can read without a copy. It is shared, and not handed over: V8 would count a
 * large one as sudden growth of the heap, and collect all of that in one pause.
 */
export interface Bundle {
  readonly bytes: SharedArrayBuffer;
  readonly lengths: Uint32Array;
}

export function* toBundle(value: unknown): Steps<Bundle> {
  const pieces = yield* toPieces(value);
  const bytes = new Uint8Array(new SharedArrayBuffer(lengthOf(pieces)));
  let start = 0;
  yield* forEachInSteps(pieces, (piece) => {
    bytes.set(piece, start);
    start += piece.length;
  });
  return { bytes: bytes.buffer, lengths: Uint32Array.from(pieces, ({ length }) => length) };
}

function* piecesIn({ bytes, lengths }: Bundle): Iterable<Uint8Array> {
  let start = 0;
  for (const length of lengths) {
    yield new Uint8Array(bytes, start, length);
    start += length;
  }
}

export const fromBundle = <Value>(bundle: Bundle): Steps<Value> => fromPieces(piecesIn(bundle));

export function* fromPieces<Value>(pieces: Iterable<Uint8Array>): Steps<Value> {
  type Parent = Map<unknown, unknown> | Record<string, unknown>;
  const root: Parent = {};
  for (const piece of pieces) {
    const [path, entries] = deserialize(piece) as Piece;
    const container = path.reduce<Parent>(
      (parent, key) => (parent instanceof Map ? parent.get(key) : parent[key as string]) as Parent,
      root,
    );
    for (const [key, value] of entries) {
      if (container instanceof Map) container.set(key, value);
      else container[key as string] = value;
    }
    yield;
  }
  return root[0] as Value;
}
