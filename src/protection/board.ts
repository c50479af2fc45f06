import type { RedisLink } from '../store/redis/link.js';
import { loadScript } from '../store/redis/script.js';
import type { Clock } from '../store/store.js';
import { STEP_MS } from './controller.js';
import { NO_PLAN, type Plan, type Report } from './plan.js';

const BOARD = loadScript('board');
const REPORT_LIFETIME_MS = 1500;
const TIMEOUT_MS = 1000;

export interface Posting {
  readonly now: number;
  readonly plan: Plan;
  /** Given once a step, to the process that comes first. It is to make the next plan. */
  readonly reports?: [id: string, report: Report][];
}

/** Where processes leave their reports and find the plan. */
export interface Board {
  post(id: string, report: Report): Promise<Posting>;
  publish(plan: Plan): Promise<unknown>;
}

export function redisBoard(link: RedisLink): Board {
  const run = (...args: string[]): Promise<unknown> =>
    link.run(
      BOARD,
      ['plan', 'reports', 'step'].map((part) => `${link.prefix}{protection}:${part}`),
      args,
      TIMEOUT_MS,
    );
  return {
    async post(id, report) {
      const [now, plan, posted] = (await run(id, JSON.stringify(report), `${STEP_MS}`, `${REPORT_LIFETIME_MS}`)) as [
        number,
        string,
        [string, string][]?,
      ];
      return {
        now,
        plan: plan ? JSON.parse(plan) : NO_PLAN,
        reports: posted?.map(([other, json]) => [other, JSON.parse(json)]),
      };
    },
    publish: (plan) => run(JSON.stringify(plan)),
  };
}

/** For a process that has no Redis, or cannot reach it. */
export function memoryBoard(clock: Clock): Board {
  const posted = new Map<string, { report: Report; time: number }>();
  let plan = NO_PLAN;
  return {
    async post(id, report) {
      const now = clock();
      posted.set(id, { report, time: now });
      if (Math.abs(now - plan.time) < STEP_MS) return { now, plan };
      plan = { ...plan, time: now };
      const fresh = [...posted].filter(([, { time }]) => now - time < REPORT_LIFETIME_MS);
      return { now, plan, reports: fresh.map(([other, entry]) => [other, entry.report]) };
    },
    async publish(next) {
      plan = next;
    },
  };
}
