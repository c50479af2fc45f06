import { CASES, type CaseName } from './cases.js';
import type { Result } from './compare.js';
import type { RedisMemory } from './redis-memory.js';
import { quantile } from './rounds.js';

type Round = Result['rounds']['fullLoad'][number] & Result['rounds']['fixedRate'][number] & Pick<Result, 'peakMiB'>;

const MEASURES = {
  'checks a second, ×': (a, b) => a.checksPerSecond / b.checksPerSecond,
  'service CPU, ×': (a, b) => a.serviceCpuUs / b.serviceCpuUs,
  'Redis CPU, ×': (a, b) => a.redisCpuUs / b.redisCpuUs,
  'service and Redis CPU, ×': (a, b) => (a.serviceCpuUs + a.redisCpuUs) / (b.serviceCpuUs + b.redisCpuUs),
  'p99, ms more': (a, b) => a.p99Ms - b.p99Ms,
  'peak resident MiB': ({ peakMiB }) => peakMiB,
} satisfies Record<string, (a: Round, b: Round) => number>;

type Bound = 'at most' | 'at least';
type Target = [CaseName, Result['contender'], against: Result['contender'], keyof typeof MEASURES, Bound, number];

const TARGETS: Target[] = [
  ['peer', 'weir-grpc-file', 'peer', 'checks a second, ×', 'at least', 4],
  ['peer', 'weir-grpc-file', 'peer', 'service and Redis CPU, ×', 'at most', 0.25],
  ['peer', 'weir-grpc-file', 'peer', 'p99, ms more', 'at most', 0],
  ['peer', 'weir-grpc-file', 'peer', 'peak resident MiB', 'at most', 110],
  ['peer', 'weir-grpc', 'peer', 'checks a second, ×', 'at least', 3],
  ['peer', 'weir-grpc', 'peer', 'service and Redis CPU, ×', 'at most', 0.33],
  ['peer', 'weir-grpc', 'peer', 'peak resident MiB', 'at most', 110],
  ['peer-cluster', 'weir-grpc-file', 'peer', 'checks a second, ×', 'at least', 1.5],
  ['peer-cluster', 'weir-grpc-file', 'peer', 'Redis CPU, ×', 'at most', 0.7],
  ['peer-light', 'weir-grpc-file', 'peer', 'service and Redis CPU, ×', 'at most', 0.4],
  ['servers', 'weir-grpc', 'weir-grpc-js', 'checks a second, ×', 'at least', 3],
  ['peer-grpc-js', 'weir-grpc-js-file', 'peer', 'service and Redis CPU, ×', 'at most', 0.9],
  ['http', 'weir-http', 'empty-http', 'service CPU, ×', 'at most', 1.25],
  ['grpc', 'weir-grpc-js', 'empty-grpc', 'service CPU, ×', 'at most', 1.25],
  ['flexible', 'weir-http', 'flexible', 'checks a second, ×', 'at least', 1.5],
  ['flexible', 'weir-http', 'flexible', 'Redis CPU, ×', 'at most', 0.7],
  ['batch', 'weir-batch', 'weir-http', 'checks a second, ×', 'at least', 4],
  ['http', 'weir-http', 'empty-http', 'p99, ms more', 'at most', 1],
  ['grpc', 'weir-grpc-js', 'empty-grpc', 'p99, ms more', 'at most', 1],
  ['rules', 'weir-10000-rules', 'weir-10-rules', 'service CPU, ×', 'at most', 1.2],
];

/** With `--earlier`: this build must be no slower. */
const noSlowerThanEarlier = ({ case: name }: Result): Target[] => [
  [name, CASES[name].contenders[0]!, 'earlier', 'checks a second, ×', 'at least', 1],
  [name, CASES[name].contenders[0]!, 'earlier', 'service CPU, ×', 'at most', 1],
  [name, CASES[name].contenders[0]!, 'earlier', 'Redis CPU, ×', 'at most', 1],
];

const MOST_BYTES: RedisMemory = { 'token bucket': 150, 'busiest sliding window': 1024 };

export interface Score {
  what: string;
  measure: string;
  /** For a speed: the median of the paired rounds, and the range of their middle half. */
  value: number;
  spread?: [number, number];
  bound: Bound;
  target: number;
  met: boolean;
}

function score(what: string, measure: string, value: number, bound: Bound, target: number): Score {
  return { what, measure, value, bound, target, met: bound === 'at most' ? value <= target : value >= target };
}

const roundsOf = ({ rounds, peakMiB }: Result): Round[] =>
  rounds.fullLoad.map((round, index) => ({ ...round, ...rounds.fixedRate[index]!, peakMiB }));

/** Scores the targets of the cases that ran. Each round is set against its neighbour, which met the same machine. */
export function scoreTargets(results: Result[], memory?: RedisMemory): Score[] {
  const targets = TARGETS.concat(
    results.filter(({ contender }) => contender === 'earlier').flatMap(noSlowerThanEarlier),
  );
  const speed = targets.flatMap(([name, contender, against, measure, bound, target]) => {
    const ofCase = results.filter((result) => result.case === name);
    if (ofCase.length === 0) return [];
    const [a, b] = [contender, against].map((wanted) => ofCase.find((result) => result.contender === wanted));
    const paired = a && b ? roundsOf(a).map((round, index) => MEASURES[measure](round, roundsOf(b)[index]!)) : [];
    const scored = score(`${name}: ${contender} against ${against}`, measure, quantile(paired, 0.5), bound, target);
    return { ...scored, spread: [quantile(paired, 0.25), quantile(paired, 0.75)] } satisfies Score;
  });
  const size = Object.entries(memory ?? {}).map(([counter, bytes]) =>
    score(`memory: ${counter}`, 'Redis bytes a subject', bytes, 'at most', MOST_BYTES[counter as keyof RedisMemory]),
  );
  return [...speed, ...size];
}
