// How long `weir replay` takes over made-up logs, and its peak memory. An argument names another build's main.js.
import { execFile } from 'node:child_process';
import { appendFileSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { cpus } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { gzipSync } from 'node:zlib';
import { cleanUp, temporaryDirectory } from '../test/support/cleanup.js';

const MAIN = process.argv[2] ?? 'dist/cli/main.js';
const START = Date.UTC(2031, 0, 15);
const LINES_PER_SECOND = 150;
const BATCH = 50_000;
const AGENT = 'Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36';
const REPORT_USAGE = `data:text/javascript,process.on('exit', () => console.error(JSON.stringify(process.resourceUsage())))`;

/** A tenth of the lines come from 20 busy clients, and the rest from 100,000 others. Times are up to 2 s out of order. */
function requestAt(index: number) {
  const scattered = Math.imul(index, 0x9e3779b1) >>> 8;
  const client = index % 10 === 0 ? scattered % 20 : scattered % 100_000;
  return {
    time: new Date(START + (index * 1000) / LINES_PER_SECOND + (scattered % 2000)),
    ip: `10.${client >> 16}.${(client >> 8) & 255}.${client & 255}`,
    user: client % 2 === 0 ? `user-${client}` : '-',
    path: `/api/items/${scattered % 5000}?page=${index % 7}`,
  };
}

type Format = (request: ReturnType<typeof requestAt>) => string;

const combined: Format = ({ time, ip, user, path }) => {
  const [, day, month, year, clock] = time.toUTCString().split(' ');
  return `${ip} - ${user} [${day}/${month}/${year}:${clock} +0000] "GET ${path} HTTP/1.1" 200 512 "-" "${AGENT}"`;
};
const envoy: Format = ({ time, ip, path }) =>
  `[${time.toISOString()}] "GET ${path} HTTP/1.1" 200 - 0 512 4 3 "${ip}" "${AGENT}" "-" "example.com" "10.9.0.1:80"`;
const json: Format = ({ time, ip, user, path }) =>
  JSON.stringify({
    time,
    remote_addr: ip,
    remote_user: user,
    method: 'GET',
    uri: path,
    status: 200,
    user_agent: AGENT,
  });

const CASES: [name: string, format: Format, lines: number][] = [
  ['combined', combined, 1e6],
  ['combined, gzip', combined, 1e6],
  ['Envoy', envoy, 1e6],
  ['JSON', json, 1e6],
  ['combined', combined, 4e6],
];

const file = join(await temporaryDirectory(), 'access.log');
console.log(`${cpus().length} cores of ${cpus()[0]!.model}, Node ${process.version}\n`);
console.log('| Log | Lines | Time | CPU time | Peak memory |\n|---|---|---|---|---|');
try {
  for (const [name, format, lines] of CASES) {
    for (let first = 0; first < lines; first += BATCH) {
      const text = Array.from({ length: BATCH }, (_, offset) => `${format(requestAt(first + offset))}\n`).join('');
      appendFileSync(file, name.includes('gzip') ? gzipSync(text, { level: 1 }) : text);
    }
    const command = [MAIN, 'replay', file, '--policy', 'examples/quickstart.yaml', '--json'];
    const started = performance.now();
    const { stdout, stderr } = await promisify(execFile)(process.execPath, ['--import', REPORT_USAGE, ...command]);
    const seconds = (performance.now() - started) / 1000;
    if (JSON.parse(stdout).requests !== lines) throw new Error(`not every line was replayed: ${stdout}`);
    const { userCPUTime, systemCPUTime, maxRSS } = JSON.parse(stderr);
    const cpu = `${((userCPUTime + systemCPUTime) / 1e6).toFixed(1)} s`;
    const memory = `${Math.round(maxRSS / 1024)} MiB`;
    console.log(`| ${name} | ${lines.toLocaleString('en-US')} | ${seconds.toFixed(1)} s | ${cpu} | ${memory} |`);
    await rm(file);
  }
} finally {
  await cleanUp();
}
