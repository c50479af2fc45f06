import { isSmall } from '../background/size.js';
import { atOnce, inSlices, mapInSteps } from '../background/steps.js';
import { onThread, onThreadIfLarge } from '../background/thread.js';
import { runtimeFiles } from '../envoy/environment.js';
import type { Switches } from '../envoy/switches.js';
import { documentOf, type PolicyDocument } from '../policy/document.js';
import { policyFiles, readDocuments } from '../policy/files.js';
import { describeProblem } from '../policy/problem.js';
import { mayHoldRegex } from '../policy/regex.js';
import { type Keeper, watchFiles } from '../policy/watch.js';
import type { Log } from '../telemetry/log.js';
import { type Configuration, compileConfiguration, compileSnapshot, type Snapshot } from './configuration.js';

const FILE_LISTS = { weir: policyFiles, ratelimit: runtimeFiles };

/** Files and directories, laid out as Weir or as envoyproxy/ratelimit expects; or the policy itself. */
export type PolicyOrigin =
  { readonly paths: readonly string[]; readonly layout?: keyof typeof FILE_LISTS } | { readonly value: object };

interface Reading {
  readonly origin: PolicyOrigin;
  readonly switches: Switches;
}

function documentsAt(origin: PolicyOrigin): PolicyDocument[] {
  return 'paths' in origin
    ? readDocuments(origin.paths, FILE_LISTS[origin.layout ?? 'weir'])
    : [documentOf(origin.value)];
}

export function readSnapshot({ origin, switches }: Reading): { snapshot: Snapshot } | { refusal: string } {
  try {
    return { snapshot: compileConfiguration(documentsAt(origin), switches).snapshot };
  } catch (error) {
    return { refusal: (error as Error).message };
  }
}

// A path does not tell how large its files are.
const readFilesAside = onThread('runtime/policy-source.js', readSnapshot);
const isQuick = ({ origin }: Reading): boolean => isSmall(origin) && !mayHoldRegex(JSON.stringify(origin));
const readValueAside = onThreadIfLarge('runtime/policy-source.js', readSnapshot, isQuick);

/** The last good configuration, and a watch on the files that it came from. */
export class PolicySource {
  current!: Configuration;
  /** The files now hold a policy that was refused. */
  stale = false;
  readonly #reading: Reading;
  readonly #log: Log;
  readonly #changed: () => void;
  readonly #keeper: Keeper<Snapshot> | undefined;
  readonly #stopWatching: { policy?: () => void; ranges?: () => void } = {};
  #closed = false;

  /** Throws if the policy has a problem, unless the keeper has an earlier one. */
  constructor(origin: PolicyOrigin, switches: Switches, log: Log, changed: () => void, keeper?: Keeper<Snapshot>) {
    this.#reading = { origin, switches };
    this.#log = log;
    this.#changed = changed;
    this.#keeper = keeper;
    // Watched from before the first read, so that no edit falls between the two.
    if ('paths' in origin)
      this.#stopWatching.policy = watchFiles(() => origin.paths.flatMap(FILE_LISTS[origin.layout ?? 'weir']), changed);
    try {
      this.#take(compileConfiguration(documentsAt(origin), switches));
      for (const warning of this.current.warnings) log.warn(describeProblem(warning));
    } catch (error) {
      const lastGood = keeper?.lastGood();
      if (!lastGood) {
        this.close();
        throw error;
      }
      log.error(`Starting with the last good policy, because the files have problems:\n${(error as Error).message}`);
      this.#take(atOnce(compileSnapshot(lastGood, switches)));
      this.stale = true;
    }
  }

  /** Reads the files again without holding checks up. A policy with any problem is refused whole: `current` stays. */
  async reread(): Promise<void> {
    try {
      const result = await ('paths' in this.#reading.origin ? readFilesAside : readValueAside)(this.#reading);
      if ('refusal' in result) throw new Error(result.refusal);
      this.#take(await inSlices(compileSnapshot(result.snapshot, this.#reading.switches)));
    } catch (error) {
      this.stale = true;
      throw error;
    }
    await inSlices(mapInSteps(this.current.warnings, (warning) => this.#log.warn(describeProblem(warning))));
  }

  close(): void {
    this.#closed = true;
    for (const stop of Object.values(this.#stopWatching)) stop?.();
  }

  #take(configuration: Configuration): void {
    this.current = configuration;
    this.stale = false;
    this.#keeper?.keep(configuration.snapshot);
    const rangeFiles = [...configuration.snapshot.rangeLists.keys()];
    this.#stopWatching.ranges?.();
    if (rangeFiles.length > 0 && !this.#closed) this.#stopWatching.ranges = watchFiles(() => rangeFiles, this.#changed);
  }
}
