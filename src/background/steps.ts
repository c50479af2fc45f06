/**
 * Long work, written as a generator that yields wherever it may be interrupted. No step should take over a millisecond
 * or so. `yield*` runs one such piece of work inside another.
 *
 * @example
 * function* compileAll(specs: Spec[]): Steps<Rule[]> { return yield* mapInSteps(specs, compile); }
 * const rules = await inSlices(compileAll(specs));
 */
export type Steps<Result = void> = Generator<(() => Promise<void>) | undefined, Result, void>;

/** Work that cannot be cut into steps. Under `inSlices` it is done `aside`; under `atOnce`, `here`. */
export function* waitFor<Result>(here: () => Result, aside: () => Promise<Result>): Steps<Result> {
  let finish = here;
  yield () =>
    aside().then(
      (result) => {
        finish = () => result;
      },
      (error) => {
        finish = () => {
          throw error;
        };
      },
    );
  return finish();
}

/** A check takes about four turns of the event loop, and may wait for one slice in each. */
const SLICE_MS = 2;
const LONG_PAUSE_MS = 4;
const REST_MS = 5;
const SLICES_A_COLLECTION = 2;
const SORTED_AT_ONCE = 500;

const waitingForTurn: (() => void)[] = [];
let sliceEnd = 0;
let slices = 0;
let collectYoung = (): void => {};
let mustRest = (): boolean => false;

/**
 * What long work allocates mostly lives on. Left to fill, the young generation takes V8 over 30 ms to copy, so a process
 * that may call the collector has it emptied every few slices.
 */
export function collectBetweenSlices(collect: () => void): void {
  collectYoung = collect;
}

/** No slice starts while the condition holds. */
export function restWhile(condition: () => boolean): void {
  mustRest = condition;
}

function startSlice(): void {
  sliceEnd = performance.now() + SLICE_MS;
  waitingForTurn.shift()!();
  if (waitingForTurn.length > 0) setImmediate(giveTurn);
}

/** After a long pause, such as a garbage collection, the checks that sat through it finish before there can be another. */
function giveTurn(): void {
  if (mustRest()) return void setTimeout(giveTurn, REST_MS);
  if (++slices % SLICES_A_COLLECTION === 0) collectYoung();
  if (performance.now() - sliceEnd > LONG_PAUSE_MS) setTimeout(startSlice, REST_MS);
  else startSlice();
}

/** All background work together gets one slice in each turn of the event loop, however much of it there is. */
function nextTurn(): Promise<void> {
  if (waitingForTurn.length === 0) setImmediate(giveTurn);
  return new Promise((resolve) => waitingForTurn.push(resolve));
}

/** For a loop that awaits other things too: lets checks be answered, if the slice is used up. */
export async function giveWay(): Promise<void> {
  if (performance.now() >= sliceEnd) await nextTurn();
}

/** Runs the steps a slice at a time, so that checks are answered in between. Short runs in a row share a slice. */
export async function inSlices<Result>(steps: Steps<Result>): Promise<Result> {
  for (;;) {
    if (performance.now() >= sliceEnd) await nextTurn();
    const step = steps.next();
    if (step.done) return step.value;
    if (step.value) await step.value();
  }
}

/** Runs the steps without a break: for start-up and the command line, where no check is waiting. */
export function atOnce<Result>(steps: Steps<Result>): Result {
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}

export function* forEachInSteps<Item>(items: Iterable<Item>, visit: (item: Item, index: number) => unknown): Steps {
  let index = 0;
  for (const item of items) {
    visit(item, index++);
    yield;
  }
}

export function* mapInSteps<Item, Result>(
  items: Iterable<Item>,
  convert: (item: Item, index: number) => Result,
): Steps<Result[]> {
  const results: Result[] = [];
  yield* forEachInSteps(items, (item, index) => results.push(convert(item, index)));
  return results;
}

/** As `mapInSteps`, where one item may take several steps. */
export function* mapWithSteps<Item, Result>(
  items: Iterable<Item>,
  convert: (item: Item, index: number) => Steps<Result>,
): Steps<Result[]> {
  const results: Result[] = [];
  for (const item of items) {
    results.push(yield* convert(item, results.length));
    yield;
  }
  return results;
}

export function* filterInSteps<Item>(items: Iterable<Item>, keep: (item: Item) => unknown): Steps<Item[]> {
  const kept: Item[] = [];
  yield* forEachInSteps(items, (item) => keep(item) && kept.push(item));
  return kept;
}

/** As `toSorted`: a stable merge sort. */
export function* sortInSteps<Item>(items: readonly Item[], compare: (a: Item, b: Item) => number): Steps<Item[]> {
  yield;
  if (items.length <= SORTED_AT_ONCE) return items.toSorted(compare);
  const left = yield* sortInSteps(items.slice(0, items.length >> 1), compare);
  const right = yield* sortInSteps(items.slice(items.length >> 1), compare);
  const merged: Item[] = [];
  for (let inLeft = 0, inRight = 0; merged.length < items.length; ) {
    const leftIsNext =
      inRight === right.length || (inLeft < left.length && compare(left[inLeft]!, right[inRight]!) <= 0);
    if (merged.push(leftIsNext ? left[inLeft++]! : right[inRight++]!) % SORTED_AT_ONCE === 0) yield;
  }
  return merged;
}
