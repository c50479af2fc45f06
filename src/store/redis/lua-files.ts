import { readFileSync } from 'node:fs';

/** The library's bundle has a form of this that holds the files, so that it survives its users' own bundlers. */
export const readLua = (name: string): string =>
  readFileSync(new URL(`../../../lua/${name}.lua`, import.meta.url), 'utf8');
