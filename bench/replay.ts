// How long `weir replay` takes over made-up logs, and its peak memory, and its CPU against GoAccess's.
// An argument names another build's main.js.
import { execFile } from 'node:child_process';
import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
import { cpus } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { gzipSync } from 'node:zlib';
import { cleanUp, temporaryDirectory } from '../test/support/cleanup.js';
import { quantile } from './rounds.js';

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
const COMPARISON = { lines: 500_000, rounds: 5, target: 0.5 };

const directory = await temporaryDirectory();
const file = join(directory, 'access.log');
const run = promisify(execFile);

function writeLog(format: Format, lines: number, isGzip = false): void {
  writeFileSync(file, '');
  for (let first = 0; first < lines; first += BATCH) {
    const text = Array.from({ length: BATCH }, (_, offset) => `${format(requestAt(first + offset))}\n`).join('');
    appendFileSync(file, isGzip ? gzipSync(text, { level: 1 }) : text);
  }
}

async function replayLog(lines: number) {
  const command = [MAIN, 'replay', file, '--policy', 'examples/quickstart.yaml', '--json'];
  const started = performance.now();
  const { stdout, stderr } = await run(process.execPath, ['--import', REPORT_USAGE, ...command]);
  const seconds = (performance.now() - started) / 1000;
  if (JSON.parse(stdout).requests !== lines) throw new Error(`not every line was replayed: ${stdout}`);
  const { userCPUTime, systemCPUTime, maxRSS } = JSON.parse(stderr);
  return { seconds, cpuSeconds: (userCPUTime + systemCPUTime) / 1e6, peakMiB: maxRSS / 1024 };
}

async function goAccessCpuSeconds(lines: number): Promise<number> {
  const report = join(directory, 'report.json');
  const timed = 'TIMEFORMAT="%U %S"; time goaccess "$0" --log-format=COMBINED --no-progress -o "$1" 2>/dev/null';
  const { stderr } = await run('bash', ['-c', timed, file, report], { env: { ...process.env, LC_ALL: 'C' } });
  if (JSON.parse(readFileSync(report, 'utf8')).general.valid_requests !== lines)
    throw new Error('GoAccess left lines out');
  return stderr.split(' ').reduce((sum, seconds) => sum + Number(seconds), 0);
}

async function compareWithGoAccess({ lines, rounds, target } = COMPARISON): Promise<void> {
  writeLog(combined, lines);
  const pairs: [weir: number, goAccess: number][] = [];
  for (let round = 0; round < rounds; round++)
    pairs.push([(await replayLog(lines)).cpuSeconds, await goAccessCpuSeconds(lines)]);
  const [weir, goAccess] = [0, 1].map((side) =>
    quantile(
      pairs.map((pair) => pair[side]!),
      0.5,
    ).toFixed(1),
  );
  const [low, median, high] = [0, 0.5, 1].map((part) =>
    quantile(
      pairs.map(([ours, theirs]) => ours / theirs),
      part,
    ).toFixed(2),
  );
  console.log(`CPU for ${lines.toLocaleString('en-US')} combined lines: Weir ${weir} s, GoAccess ${goAccess} s`);
  console.log(
    `Ratio ${median} (${low} to ${high}); target at most ${target}: ${Number(median) <= target ? 'met' : 'MISSED'}\n`,
  );
}

console.log(`${cpus().length} cores of ${cpus()[0]!.model}, Node ${process.version}\n`);
try {
  await run('goaccess', ['--version']).then(
    () => compareWithGoAccess(),
    () => console.log('GoAccess is not installed, so there is no comparison.\n'),
  );
  console.log('| Log | Lines | Time | CPU time | Peak memory |\n|---|---|---|---|---|');
  for (const [name, format, lines] of CASES) {
    writeLog(format, lines, name.includes('gzip'));
    const { seconds, cpuSeconds, peakMiB } = await replayLog(lines);
    const figures = [`${seconds.toFixed(1)} s`, `${cpuSeconds.toFixed(1)} s`, `${Math.round(peakMiB)} MiB`];
    console.log(`| ${[name, lines.toLocaleString('en-US'), ...figures].join(' | ')} |`);
  }
} finally {
  await cleanUp();
}
