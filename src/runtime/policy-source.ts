import type { Switches } from '../envoy/switches.js';
import { documentOf } from '../policy/document.js';
import { policyFiles, readDocuments } from '../policy/files.js';
import { describeProblem } from '../policy/problem.js';
import { watchFiles } from '../policy/watch.js';
import type { Log } from '../telemetry/log.js';
import { type Configuration, compileConfiguration } from './configuration.js';

/** Files and directories; or the policy itself. */
export type PolicyOrigin =
  { readonly paths: readonly string[]; readonly listFiles?: (path: string) => string[] } | { readonly value: object };

/** The configuration as it was last read well, and a watch on the files that it came from. */
export class PolicySource {
  current: Configuration;
  /** The files now hold a policy that was refused. */
  stale = false;
  readonly #origin: PolicyOrigin;
  readonly #switches: Switches;
  readonly #log: Log;
  readonly #changed: () => void;
  readonly #stopWatching: { policy?: () => void; ranges?: () => void } = {};

  constructor(origin: PolicyOrigin, switches: Switches, log: Log, changed: () => void) {
    this.#origin = origin;
    this.#switches = switches;
    this.#log = log;
    this.#changed = changed;
    // Watched from before the first read, so that no edit falls between the two.
    if ('paths' in origin)
      this.#stopWatching.policy = watchFiles(() => origin.paths.flatMap(origin.listFiles ?? policyFiles), changed);
    try {
      this.current = this.read();
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** A policy with any problem is refused whole: this throws, and `current` stays. */
  read(): Configuration {
    const origin = this.#origin;
    this.stale = true;
    this.current = compileConfiguration(
      'paths' in origin ? readDocuments(origin.paths, origin.listFiles) : [documentOf(origin.value)],
      this.#switches,
    );
    this.stale = false;
    for (const warning of this.current.warnings) this.#log.warn(describeProblem(warning));
    const rangeFiles = [...this.current.native.rangeFiles.values()].map(({ path }) => path);
    this.#stopWatching.ranges?.();
    this.#stopWatching.ranges = rangeFiles.length > 0 ? watchFiles(() => rangeFiles, this.#changed) : undefined;
    return this.current;
  }

  close(): void {
    for (const stop of Object.values(this.#stopWatching)) stop?.();
  }
}
