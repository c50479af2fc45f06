import { check } from 'k6';
import execution from 'k6/execution';
import { Counter } from 'k6/metrics';
import type { Options } from 'k6/options';

/** The rule per-user of deploy/compose/policy/policy.yaml, a second. */
const LIMIT = 500;
const BURST_SECONDS = 10;

const passed = new Counter('passed');
const denied = new Counter('denied');

function atRate(rate: number, seconds: number, startSeconds: number): NonNullable<Options['scenarios']>[string] {
  return {
    executor: 'constant-arrival-rate',
    rate,
    duration: `${seconds}s`,
    startTime: `${startSeconds}s`,
    preAllocatedVUs: 100,
  };
}

/** `duration` names k6's own metric of the transport. */
export function optionsFor(duration: string): Options {
  return {
    scenarios: {
      steady: atRate(LIMIT / 2, 20, 0),
      burst: atRate(4 * LIMIT, BURST_SECONDS, 22),
      many: atRate(2 * LIMIT, 20, 34),
    },
    thresholds: {
      checks: ['rate==1'],
      [`${duration}{scenario:steady}`]: ['p(99)<25'],
      [`${duration}{scenario:many}`]: ['p(99)<50'],
      'denied{scenario:steady}': ['count==0'],
      'denied{scenario:many}': ['count==0'],
      'passed{scenario:burst}': [`count<=${LIMIT * (BURST_SECONDS + 1)}`, `count>=${LIMIT * (BURST_SECONDS - 2)}`],
    },
  };
}

export function nextUser(): string {
  const { name, iterationInTest } = execution.scenario;
  return name === 'many' ? `k6-${iterationInTest}` : `k6-${name}`;
}

export function record(reply: { allowed?: boolean; degraded?: boolean; rule?: string } | undefined): void {
  check(reply, { 'decided by Redis, under per-user': (answer) => answer?.rule === 'per-user' && !answer.degraded });
  passed.add(Number(reply?.allowed === true));
  denied.add(Number(reply?.allowed !== true));
}
