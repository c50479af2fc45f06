import { createHash } from 'node:crypto';
import { readLua } from './lua-files.js';

export interface Script {
  readonly text: string;
  readonly sha: string;
  /** Its strings come back as bytes. */
  readonly binary?: boolean;
  /** Its first key differs from call to call, so a proxy that routes by that key may not find the others. */
  readonly hasVaryingKeys?: boolean;
}

/** One call of a script. Exactly one of `resolve` and `reject` is called, once. */
export interface ScriptCall {
  readonly keys: string[];
  readonly args: readonly (string | Buffer)[];
  readonly resolve: (reply: unknown) => void;
  readonly reject: (error: unknown) => void;
}

export interface Patience {
  readonly timeoutMs: number;
  /** It writes, within a check's deadline. Only such a call shows that Redis is well: a slow or full one still serves others. */
  readonly isCheck: boolean;
}

export const scriptOf = (text: string): Script => ({ text, sha: createHash('sha1').update(text).digest('hex') });

/** Joins files of `lua/` into one script. */
export const loadScript = (...names: string[]): Script => scriptOf(names.map(readLua).join('\n'));

/**
 * Redis has no `require`, so the script gets one that holds these modules, and runs one at each call. It finds a
 * numbered module by its place, counted from 1, and any other by its name.
 */
export function loadWithModules(main: string, modules: Record<'numbered' | 'named', readonly string[]>): Script {
  const branch = (id: string, name: string): string => `if id == ${id} then\n${readLua(name)}end`;
  const branches = [
    ...modules.numbered.map((name, index) => branch(`${index + 1}`, name)),
    ...modules.named.map((name) => branch(`'${name}'`, name)),
  ];
  return scriptOf([readLua('prelude'), 'local function require(id)', ...branches, 'end', readLua(main)].join('\n'));
}
