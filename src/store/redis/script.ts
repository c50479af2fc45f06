import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';

export interface Script {
  readonly text: string;
  readonly sha: string;
  /** Its strings come back as bytes. */
  readonly binary?: boolean;
}

/** Joins files of `lua/` into one script, since Redis has no `require`. */
export function loadScript(...names: string[]): Script {
  const text = names
    .map((name) => readFileSync(new URL(`../../../lua/${name}.lua`, import.meta.url), 'utf8'))
    .join('\n');
  return { text, sha: createHash('sha1').update(text).digest('hex') };
}
