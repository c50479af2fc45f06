import { readCombined } from './combined.js';
import type { LineReader } from './entry.js';
import { readEnvoy } from './envoy.js';
import { readJson } from './json.js';

/** Each line shows its format by its first character, so a log may mix them. */
export const readLine: LineReader = (line, identity) => {
  if (line[0] === '{') return readJson(line, identity);
  return line[0] === '[' ? readEnvoy(line, identity) : readCombined(line, identity);
};
