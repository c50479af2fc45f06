import { extended } from '../extended.js';
import type { RedisLink } from '../store/redis/link.js';
import { loadScript } from '../store/redis/script.js';
import type { Clock } from '../store/store.js';
import { type Load, loadOf } from './history.js';
import type { Memo } from './load-control.js';
import { memoInPlan, type OldLoadReport, type OldPlan } from './old-replicas.js';
import type { SignalCounts } from './signals.js';

const BOARD = loadScript('board');
const REPORTED = loadScript('reported');
/** The ceiling stands still while an exchange is under way. */
const LEAST_TIMEOUT_MS = 300;
const REPORTED_KEPT_MS = 600_000;

/** What has happened to a service in one process since its last post. */
export interface ServicePost {
  readonly load: Load;
  readonly gauges: Record<string, number>;
  readonly memo: Memo | undefined;
}

export interface ServiceNews {
  /** Of all processes. `since` changes if Redis has lost them. */
  readonly totals: { readonly since: string; readonly load: Load };
  readonly gauges: Record<string, [value: number, ageMs: number]>;
  readonly memo: (Memo & { readonly ageMs: number }) | undefined;
}

/** What one process tells the others, about twice a second. */
export interface ProcessSummary {
  /** Absent from those of version 0.1. */
  readonly format?: 2;
  readonly signals: SignalCounts;
  readonly services: Record<string, OldLoadReport>;
}

export interface Post {
  readonly id: string;
  readonly services: ReadonlyMap<string, ServicePost>;
  readonly report?: ProcessSummary;
  readonly raisedMs: Record<string, number>;
}

export interface News {
  readonly services: ReadonlyMap<string, ServiceNews>;
  /** In answer to a report. */
  readonly others?: { readonly reports: ProcessSummary[]; readonly raisedMs: Record<string, number> };
}

/** Where processes meet. Both calls reject with `Unavailable` in an outage. */
export interface Board {
  exchange(post: Post): Promise<News>;
  /** Gives whether that ticket had been reported before. */
  markReported(run: string, place: number): Promise<boolean>;
}

/** For `lua/board.lua`. Numbers and JSON that it only stores are text, so that Lua cannot round them. */
interface Request {
  readonly now: number | undefined;
  readonly id: string;
  readonly services: { add: Record<string, string>; gauges: Record<string, string>; memo: string | undefined }[];
  readonly report: string | undefined;
  readonly raisedMs: Record<string, number>;
}

type Reply = [now: number, services: string[][], reports?: string[], raised?: string[], plan?: string];

const asText = (numbers: [string, number][]): Record<string, string> =>
  Object.fromEntries(numbers.map(([name, number]) => [name, `${number}`]));
const pairsIn = (flat: string[]): [string, string][] =>
  flat.flatMap((name, index) => (index % 2 === 0 ? [[name, flat[index + 1]!] as [string, string]] : []));

function toRequest({ id, services, report, raisedMs }: Post, now: number | undefined): Request {
  const posts = [...services.values()].map(({ load, gauges, memo }) => ({
    add: asText(Object.entries(load).filter(([, amount]) => amount > 0)),
    gauges: asText(Object.entries(gauges)),
    memo: memo && JSON.stringify(memo),
  }));
  return { now, id, services: posts, report: report && JSON.stringify(report), raisedMs };
}

function toServiceNews(hash: string[], now: number): ServiceNews {
  const fields = new Map(pairsIn(hash));
  const unstamped = <Value>(text: string): [Value, number] => [
    JSON.parse(text.slice(text.indexOf(' '))),
    now - Number.parseInt(text, 10),
  ];
  const gauges = [...fields].filter(([field]) => field.startsWith('gauge '));
  const [memo, ageMs] = fields.has('memo') ? unstamped<Memo>(fields.get('memo')!) : [];
  return {
    totals: { since: fields.get('since')!, load: loadOf((quantity) => Number(fields.get(quantity) ?? 0)) },
    gauges: Object.fromEntries(gauges.map(([field, text]) => [field.slice('gauge '.length), unstamped<number>(text)])),
    memo: memo && extended(memo, { ageMs: ageMs! }),
  };
}

function toNews(names: string[], [now, hashes, reports, raised, planText]: Reply): News {
  const plan: OldPlan | undefined = planText ? JSON.parse(planText) : undefined;
  const services = new Map(
    names.map((name, index) => {
      const news = toServiceNews(hashes[index]!, now);
      return [name, { ...news, memo: news.memo ?? memoInPlan(plan, name) }];
    }),
  );
  if (!reports) return { services };
  const ends = [...Object.entries(plan?.raised ?? {}), ...pairsIn(raised!)];
  const latestLast = ends.map(([name, until]) => [name, Number(until) - now] as const).sort((a, b) => a[1] - b[1]);
  return {
    services,
    others: { reports: reports.map((text) => JSON.parse(text)), raisedMs: Object.fromEntries(latestLast) },
  };
}

/** Without a clock, the time is Redis's. */
export function redisBoard(link: RedisLink, clock?: Clock): Board {
  const timeoutMs = Math.max(LEAST_TIMEOUT_MS, link.timeoutMs);
  return {
    async exchange(post) {
      const names = [...post.services.keys()];
      const parts = ['reports', 'raised', 'plan', ...names.map((name) => `service:${name}`)];
      const keys = parts.map((part) => `${link.prefix}{protection}:${part}`);
      const request = JSON.stringify(toRequest(post, clock?.()));
      return toNews(names, (await link.run(BOARD, keys, [request], timeoutMs)) as Reply);
    },
    async markReported(run, place) {
      const key = `${link.prefix}{reported:${run}}`;
      return (await link.run(REPORTED, [key], [`${place}`, `${REPORTED_KEPT_MS}`], timeoutMs)) === 1;
    },
  };
}
