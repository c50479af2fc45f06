import type { Result } from './compare.js';
import { type OverloadResult, TIMES_CAPACITY } from './overload.js';
import type { Score } from './targets.js';

type Columns<Row> = Record<string, (row: Row) => string>;

const whole = (value: number): string => Math.round(value).toLocaleString('en-US');

export const resultTable = (results: Result[]): string =>
  markdownTable(results, {
    case: (result) => result.case,
    contender: (result) => result.contender,
    'checks/s': (result) => whole(result.checksPerSecond),
    'service µs': (result) => result.serviceCpuUs.toFixed(1),
    'Redis µs': (result) => result.redisCpuUs.toFixed(1),
    'busiest master µs': (result) => result.busiestMasterCpuUs.toFixed(1),
    'client µs': (result) => result.clientCpuUs.toFixed(1),
    'fixed rate': (result) => whole(result.fixedChecksPerSecond),
    'p50 ms': (result) => result.p50Ms.toFixed(2),
    'p99 ms': (result) => result.p99Ms.toFixed(2),
    'peak MiB': (result) => whole(result.peakMiB),
  });

export const overloadTable = (results: OverloadResult[]): string =>
  markdownTable(results, {
    case: (result) => result.case,
    contender: (result) => result.contender,
    rate: (result) => `${TIMES_CAPACITY}× ${result.rateFrom}`,
    'capacity/s': (result) => whole(result.capacityPerSecond),
    'offered/s': (result) => whole(result.offeredPerSecond),
    'written/s': (result) => whole(result.writtenPerSecond),
    'in time/s': (result) => whole(result.inTimePerSecond),
    'of capacity': (result) => `${whole(result.shareOfCapacity * 100)}%`,
    'connections lost': (result) => whole(result.lostConnections),
    'client µs': (result) => result.clientCpuUs.toFixed(1),
  });

export const scoreTable = (scores: Score[]): string =>
  markdownTable(scores, {
    what: (score) => score.what,
    measure: (score) => score.measure,
    value: (score) => score.value.toFixed(3),
    'middle half': ({ spread = [] }) => spread.map((value) => value.toFixed(2)).join(' to '),
    target: (score) => `${score.bound} ${score.target}`,
    verdict: (score) => (score.met ? 'met' : 'MISSED'),
  });

export function markdownTable<Row>(rows: Row[], columns: Columns<Row>): string {
  const padded = Object.entries(columns).map(([title, cellOf]) => {
    const cells = rows.map(cellOf);
    const width = Math.max(title.length, ...cells.map((cell) => cell.length));
    const isNumeric = cells.every((cell) => /^-?\d/.test(cell));
    return [title, '-'.repeat(width), ...cells].map((cell) => (isNumeric ? cell.padStart(width) : cell.padEnd(width)));
  });
  return padded[0]!.map((_, line) => `| ${padded.map((column) => column[line]).join(' | ')} |`).join('\n');
}
