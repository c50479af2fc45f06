import { dirname, resolve } from 'node:path';
import { parseRange, Ranges } from '../request/ranges.js';
import type { Identity } from '../request/request.js';
import { readText } from './files.js';
import type { KeyPath } from './problem.js';

export type Fault = (path: KeyPath, message: string) => void;

export interface RangeFile {
  readonly path: string;
  readonly ranges: Ranges;
}

/** What a rule may refer to outside itself. */
export interface Scope {
  readonly identity: Identity;
  readonly signals: ReadonlySet<string>;
  /** The ranges in a file, by the name that the policy gives it. Throws the reason if there are none. */
  rangesIn(file: string): Ranges;
}

/** A range on each line. A `#` starts a comment, and what follows a comma or a space is passed over. */
export function readRangeFile(file: string, policyFile: string | undefined): RangeFile {
  const path = resolve(dirname(policyFile ?? '.'), file);
  const written = readText(path)
    .split('\n')
    .flatMap((line, index) => {
      const range = /^[\s"]*([^\s,;#"]*)/.exec(line)![1]!;
      try {
        return range && parseRange(range) ? [range] : [];
      } catch (error) {
        throw new Error(`line ${index + 1}: ${(error as Error).message}`);
      }
    });
  // A download that failed must not switch a rule off.
  if (written.length === 0) throw new Error('the file has no ranges');
  return { path, ranges: new Ranges(written) };
}
