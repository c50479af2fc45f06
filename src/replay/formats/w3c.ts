import { type LineReader, NOT_A_REQUEST, UNKNOWN_FORMAT } from './entry.js';
import { readFields } from './fields.js';

const DIRECTIVE = /^#(Fields|Version|Date|Software|Remark|Start-Date|End-Date):(.*)/s;

/** W3C's names, as `readFields` knows them. CloudFront's `cs(Host)` is its own name, so `x-host-header` ranks higher. */
const NAMES = new Map(
  Object.entries({
    date: 'date',
    time: 'time',
    'c-ip': 'remote_addr',
    'cs-username': 'remote_user',
    'cs-method': 'method',
    'cs-uri': 'request_uri',
    'cs-uri-stem': 'uri',
    'x-host-header': 'authority',
    'cs-host': 'host',
    'sc-status': 'status',
    'x-forwarded-for': 'http_x-forwarded-for',
  }),
);

function nameOf(written: string): string | undefined {
  const header = /^cs\((.+)\)$/.exec(written)?.[1];
  return header ? `http_${header}` : NAMES.get(written);
}

const percentDecoded = (text: string): string =>
  text.replace(/%([0-7][\dA-F])/g, (_escape, hex) => String.fromCharCode(Number.parseInt(hex, 16)));

/** The extended format of IIS and CloudFront. It keeps the latest `#Fields` line, so each file needs its own reader. */
export function w3cReader(): LineReader {
  let names: (string | undefined)[] | undefined;
  let isCloudFront = false;
  const decoded = (name: string, value: string): string => {
    if (!name.startsWith('http_')) return isCloudFront ? value.replaceAll('%25', '%') : value;
    if (isCloudFront) return percentDecoded(value.replaceAll('%2520', '%20'));
    // IIS writes a space as a plus sign, which a key or a token may hold too.
    return /user-agent|forwarded/.test(name) ? value.replaceAll('+', ' ') : value;
  };

  return (line, identity) => {
    const [, directive, rest] = DIRECTIVE.exec(line) ?? [];
    if (directive === 'Fields') {
      names = rest!.trim().toLowerCase().split(/\s+/).map(nameOf);
      isCloudFront = rest!.includes('x-edge-');
    }
    if (directive) return NOT_A_REQUEST;
    const values = names ? line.split(line.includes('\t') ? '\t' : / +/) : [];
    if (values.length !== names?.length) return UNKNOWN_FORMAT;
    const { date, time, ...fields } = Object.fromEntries(
      names.flatMap((name, index) => (name ? [[name, decoded(name, values[index]!)]] : [])),
    );
    if (!date || !time) return 'the #Fields line lacks "date" or "time"';
    return readFields('W3C', { ...fields, time: `${date} ${time}` }, identity);
  };
}
