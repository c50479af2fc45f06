import { executionAsyncResource } from 'node:async_hooks';
import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { lowerPriorityOfHelpers } from '../background/priority.js';
import { collectBetweenSlices, restWhile } from '../background/steps.js';
import { FULL_COLLECTION, MARKING, onCollection } from './collections.js';
import { holdYoungGeneration } from './young-generation.js';

const NODE_VERSION = Number.parseInt(process.versions.node, 10);

/**
 * Whether V8 can collect the young generation while it marks the old. Otherwise the young one just grows meanwhile, and
 * is copied in the pause at the end; and a call to collect it has all the rest marked in one pause.
 */
const canOverlap = NODE_VERSION <= 24;
/** Long work goes on after so long, even if V8 has not finished marking. */
const MAX_MARKING_MS = 1000;
/** Percent of the old generation's room that fills before V8 marks it. */
const MARKING_TRIGGER = { early: 25, late: 50 };
/** A full collection is cheap while the heap is this small, and they are this far apart. */
const CHEAP_COLLECTION = { heapBytes: 64 * 2 ** 20, intervalMs: 1000 };

const V8_FLAGS = [
  ...(canOverlap ? ['--no-separate-gc-phases'] : []),
  // Node 20 and 22 can leave a large part of the heap to one helper thread, and then stop the checks until that one has
  // marked it. Node 20 crashes if --no-parallel-marking is set as well.
  ...(NODE_VERSION <= 22 ? ['--no-concurrent-marking'] : []),
  // On a machine with memory to spare, the heap would grow to four times what is in use.
  '--heap-growing-percent=35',
  // Young pages full of garbage would join the old ones.
  ...(canOverlap ? ['--no-page-promotion'] : []),
  // Little survives a young collection here, so waking helper threads costs more than they save.
  '--no-parallel-scavenge',
  // V8 would collect the young generation at 80% full, in the hope of an idle moment. Under load there is none.
  '--no-minor-gc-task',
  // Checks that wait for Redis would be taken for long-lived, and all later ones put in the old generation.
  '--no-allocation-site-pretenuring',
  // Four helper threads would take the cores from the checks, and the main thread would wait for the slowest.
  '--no-parallel-compaction',
  '--no-parallel-pointer-update',
];

/** Call it before the rest of the program is loaded, which would take memory that is never given back. */
export function loadLightly(): void {
  holdYoungGeneration();
  // Node 20 and 22 find a CommonJS package's exports with this function. Optimizing it takes 6 MiB.
  setFlagsFromString('--turbo-filter=-parseSource');
}

/** Node defines these globals by getters, which V8 cannot compile away, and a check reads them some twenty times. */
export function fixGlobals(): void {
  for (const name of ['Buffer', 'performance', 'process'] as const)
    Object.defineProperty(globalThis, name, { value: globalThis[name], writable: true, configurable: true });
}

const keptTicks: object[] = [];

/**
 * A collection in a lull drops the hidden class of the object that `process.nextTick` makes, unless one is alive. V8 then
 * builds every later one slowly, which costs an HTTP check about a seventh more CPU until the process ends.
 */
export function keepTicksFast(): void {
  process.nextTick(() => keptTicks.push(executionAsyncResource()));
}

/** Gives a test of whether V8 is marking the old generation, which it does for longer the more a turn allocates. */
function watchMarking(): () => boolean {
  let marksUntil = 0;
  onCollection((kind, startTime) => {
    if (kind === MARKING) marksUntil = startTime + MAX_MARKING_MS;
    if (kind === FULL_COLLECTION) marksUntil = 0;
  });
  return () => performance.now() < marksUntil;
}

/** Marking early keeps a small heap small, but would make large reloads and parallel batches a tenth slower. */
function markSooner(): void {
  let lastTime = -Infinity;
  const setTrigger = (percent: number): void => setFlagsFromString(`--incremental-marking-soft-trigger=${percent}`);
  setTrigger(MARKING_TRIGGER.early);
  onCollection((kind, startTime) => {
    if (kind !== FULL_COLLECTION) return;
    const { heapBytes, intervalMs } = CHEAP_COLLECTION;
    const isCheap = getHeapStatistics().used_heap_size < heapBytes && startTime - lastTime > intervalMs;
    setTrigger(isCheap ? MARKING_TRIGGER.early : MARKING_TRIGGER.late);
    lastTime = startTime;
  });
}

/**
 * For Weir's own process only, before it starts a second thread: the library leaves its application's garbage collector
 * alone.
 */
export function tuneCollector(): void {
  // A flag that is set this late reaches only new contexts.
  setFlagsFromString('--expose-gc');
  const collect: (options?: { type: 'minor' }) => void = runInNewContext('gc');
  // Finishes any collection that is under way, whose flags must not change.
  collect();
  for (const flag of V8_FLAGS) setFlagsFromString(flag);
  // Sets the heap's next limit by those flags.
  collect();
  lowerPriorityOfHelpers();
  if (canOverlap) collectBetweenSlices(() => collect({ type: 'minor' }));
  restWhile(watchMarking());
  // With a trigger, Node 24 overlooks buffers, and collects in one pause when they fill the heap.
  if (NODE_VERSION <= 22) markSooner();
}
