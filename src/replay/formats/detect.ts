import { readAlb, readHaproxy } from './balancers.js';
import { readCombined } from './combined.js';
import { type LineReader, UNKNOWN_FORMAT } from './entry.js';
import { readEnvoy } from './envoy.js';
import { readJson } from './json.js';
import { w3cReader } from './w3c.js';

const JSON_ARRAY = /^\[\s*(?:\{|$)/;

/** For one file. Each line is tried against every format, so a log may mix them. */
export function anyFormatReader(): LineReader {
  const readers = [readCombined, readEnvoy, readHaproxy, readAlb, w3cReader()];
  return (line, identity) => {
    if (line[0] === '{') return readJson(line, identity);
    for (const read of readers) {
      const entry = read(line, identity);
      if (entry !== UNKNOWN_FORMAT) return entry;
    }
    if (line.includes('\thttp.log.access')) return 'in Caddy\'s console format; give its log "format json"';
    return JSON_ARRAY.test(line) ? 'a JSON array; write one object a line, as "jq -c .[]" does' : UNKNOWN_FORMAT;
  };
}
