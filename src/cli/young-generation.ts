import { getHeapSpaceStatistics, setFlagsFromString } from 'node:v8';
import { onCollection } from './collections.js';

// Under load, V8 grows its young generation to 32 MiB, and on Node 24 to 128. The largest size cannot be set once Node
// runs, but the factor by which it grows can.

/**
 * Of each of its two halves. A much smaller one is collected so often that checks get slower. From Node 25, long work
 * fills all of it, and checks wait while it is copied.
 */
const SEMI_SPACE_BYTES = (Number.parseInt(process.versions.node, 10) <= 24 ? 6 : 4) * 2 ** 20;
/** The image's launcher allows this much. A user who allows more wants more. */
const LAUNCHERS_MIB = 16;
/** So many checks that wait for Redis make a collection slow, and outlive two. The size is then doubled. */
const MANY_CHECKS = 256;
/** More than a short stall of Redis causes, since V8 gives the memory back only in a lull. */
const CROWDED_COLLECTIONS = 20;

function isSizedByUser(): boolean {
  const flags = [process.env.NODE_OPTIONS, ...process.execArgv].join(' ');
  return Number([...flags.matchAll(/max[-_]semi[-_]space[-_]size=(\d+)/g)].at(-1)?.[1]) > LAUNCHERS_MIB;
}

function semiSpaceBytes(): number {
  const young = getHeapSpaceStatistics().find(({ space_name }) => space_name === 'new_space')!;
  return young.space_used_size + young.space_available_size;
}

const setGrowthFactor = (factor: number): void => setFlagsFromString(`--semi-space-growth-factor=${factor}`);

/** For the start, during which it could grow several times before `steerYoungGeneration` had a turn. */
export function holdYoungGeneration(): void {
  if (!isSizedByUser()) setGrowthFactor(1);
}

/** Lets it grow to its size in one step, and again whenever V8 has shrunk it in a lull. */
export function steerYoungGeneration(checksInFlight: () => number): void {
  if (isSizedByUser()) return;
  let crowding = 0;
  const steer = (): void => {
    crowding = Math.max(0, Math.min(crowding + (checksInFlight() >= MANY_CHECKS ? 1 : -1), CROWDED_COLLECTIONS));
    const wantedBytes = (crowding === CROWDED_COLLECTIONS ? 2 : 1) * SEMI_SPACE_BYTES;
    setGrowthFactor(Math.max(1, Math.floor(wantedBytes / semiSpaceBytes())));
  };
  onCollection(steer);
  // Node 20 and 22 put a factor of 1 back to 2 whenever a thread starts.
  process.on('worker', (worker) => worker.once('online', steer));
}
