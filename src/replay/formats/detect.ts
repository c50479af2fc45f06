import { readCombined } from './combined.js';
import type { LineReader } from './entry.js';
import { readEnvoy } from './envoy.js';
import { readJson } from './json.js';

const JSON_ARRAY = /^\[\s*(?:\{|$)/;

/** Each line shows its format by its first character, so a log may mix them. */
export const readLine: LineReader = (line, identity) => {
  if (line[0] === '{') return readJson(line, identity);
  if (line[0] !== '[') return readCombined(line, identity);
  return JSON_ARRAY.test(line)
    ? 'a JSON array; write one object a line, as "jq -c .[]" does'
    : readEnvoy(line, identity);
};
