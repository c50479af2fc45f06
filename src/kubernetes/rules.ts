import { type Steps, sortInSteps } from '../background/steps.js';
import { describeTerms } from '../policy/describe.js';
import { problemAt } from '../policy/document.js';
import { tokenBucket } from '../policy/limit.js';
import { firstMatch, type Match } from '../policy/match.js';
import { type Rule, type RuleSet, stemEndOf, stemWith } from '../policy/policy.js';
import type { KeyPath, Problem } from '../policy/problem.js';
import { keyText } from '../policy/subject.js';
import { type Request, textAt } from '../request/request.js';
import type { Terms } from '../store/store.js';
import type { Manifest } from './manifest.js';
import { referenceTo } from './objects.js';
import { type Route, routesOf } from './routes.js';
import type { RateLimitResource } from './schema.js';
import type { Names, Workloads } from './workloads.js';

/** Stands for every caller that no RateLimit of the destination lists. */
const ANYONE_ELSE = '*';

export type Reject = (manifest: Manifest, problem: Problem) => void;

/** One source of one RateLimit. The lowest `rank` is that of the oldest resource, and of its first source. */
interface Pair {
  readonly manifest: Manifest;
  readonly rule: Rule;
  readonly source: string;
  readonly rank: number;
}

const fullName = ({ namespace, name }: Manifest): string => `${namespace}/${name}`;

/** nginx lets `delay` + 1 pass at once and makes the rest of `burst` wait. Dividing the period keeps rate ÷ N exact. */
function termsOf({ rate, burst, delay }: RateLimitResource['spec'], sources: number): Terms {
  const atOnce = Math.min(delay ?? 0, burst ?? 0);
  const bucket = tokenBucket(
    { count: rate.count, periodMs: rate.periodMs * sources },
    atOnce + 1,
    (burst ?? 0) - atOnce,
  );
  return { limits: [bucket], shadow: false, onStoreFailure: 'local' };
}

/** RateLimits as rules, with the meaning that NGINX Service Mesh gives them. At most one applies to a request. */
export class SmiRules implements RuleSet {
  readonly rules: Rule[] = [];
  readonly #workloads: Workloads;
  readonly #reject: Reject;
  readonly #routes = new Map<string, Route[]>();
  /** By destination, then by source. */
  readonly #pairs = new Map<string, Map<string, Pair>>();
  readonly #overlapping = new Set<Manifest>();
  #rank = 0;
  /** Who is calling whom, worked out once for a request. */
  #route: { request: Request; pair: Pair | undefined; pod: string | undefined } | undefined;

  private constructor(workloads: Workloads, reject: Reject) {
    this.#workloads = workloads;
    this.#reject = reject;
  }

  static *of(manifests: readonly Manifest[], workloads: Workloads, reject: Reject): Steps<SmiRules> {
    const smi = new SmiRules(workloads, reject);
    for (const manifest of manifests) {
      const routes = manifest.routeGroup && (yield* routesOf(manifest.routeGroup));
      if (routes instanceof Error) reject(manifest, problemAt(manifest.document, ['spec', 'matches'], routes.message));
      else if (routes) smi.#routes.set(fullName(manifest), routes);
    }
    const age = (manifest: Manifest): string => `${manifest.created} ${fullName(manifest)}`;
    const names = new Set<string>();
    for (const manifest of yield* sortInSteps(manifests, (a, b) => Number(age(a) > age(b)) - Number(age(a) < age(b)))) {
      const problems = [...manifest.problems];
      const fault = (path: KeyPath, message: string): number =>
        problems.push(problemAt(manifest.document, path, message));
      if (names.has(manifest.kind + fullName(manifest)))
        fault(['metadata', 'name'], `another ${manifest.kind} has this name`);
      else if (manifest.rateLimit) smi.#add(manifest, manifest.rateLimit, fault);
      names.add(manifest.kind + fullName(manifest));
      for (const problem of problems) reject(manifest, problem);
      yield;
    }
    return smi;
  }

  candidates(request: Request): readonly Rule[] {
    const rule = this.#routeOf(request).pair?.rule;
    return rule ? [rule] : [];
  }

  #add(
    manifest: Manifest,
    { spec, metadata }: RateLimitResource,
    fault: (path: KeyPath, message: string) => number,
  ): void {
    const referenceOf = ({ kind, namespace, name }: typeof spec.destination): string =>
      referenceTo(kind, namespace ?? manifest.namespace, name);
    const destination = referenceOf(spec.destination);
    const sources = spec.sources?.length ? [...new Set(spec.sources.map(referenceOf))] : [ANYONE_ELSE];
    const pairs = this.#pairs.get(destination) ?? new Map<string, Pair>();
    const taken = sources.map((source) => pairs.get(source)).find(Boolean);
    if (taken) {
      const callers = taken.source === ANYONE_ELSE ? 'all callers' : taken.source;
      return void fault(
        ['spec'],
        `the older RateLimit ${fullName(taken.manifest)} already limits ${callers} to ${destination}`,
      );
    }
    const matches = this.#matchesOf(manifest, spec, fault);
    if (!matches) return;

    const name = `smi/${fullName(manifest)}`;
    const stemEnd = stemEndOf(name);
    const terms = termsOf(spec, sources.length);
    const perPod = metadata.annotations?.['weir.io/scope'] !== 'global';
    const rule: Rule = {
      name,
      summary: `${describeTerms(terms)}, from ${sources.join(', ')} to ${destination}`,
      status: metadata.annotations?.['weir.io/status'] ?? 503,
      claim: (request, cost) => {
        const { pair, pod } = this.#routeOf(request);
        if (pair?.rule !== rule)
          return pair ? `${pair.rule.name} covers this caller and destination` : 'no match on source or destination';
        if (matches.length > 0 && !firstMatch(matches, request)) return 'none of its routes matches';
        const subject = `from=${keyText(pair.source)},to=${keyText((perPod && pod) || destination)}`;
        return { rule, subject, stem: stemWith(subject, stemEnd), terms, cost };
      },
    };
    this.rules.push(rule);
    for (const source of sources) pairs.set(source, { manifest, rule, source, rank: this.#rank++ });
    this.#pairs.set(destination, pairs);
  }

  #matchesOf(
    { namespace }: Manifest,
    { rules }: RateLimitResource['spec'],
    fault: (path: KeyPath, message: string) => number,
  ): Match[] | undefined {
    const matches: Match[] = [];
    for (const [index, { name, matches: wanted }] of (rules ?? []).entries()) {
      const routes = this.#routes.get(`${namespace}/${name}`) ?? [];
      const missing = wanted?.find((routeName) => !routes.some((route) => route.name === routeName));
      if (routes.length === 0 || missing) {
        const reason = routes.length === 0 ? 'is missing, invalid or empty' : `has no match named "${missing}"`;
        return void fault(['spec', 'rules', index], `the HTTPRouteGroup ${namespace}/${name} ${reason}`);
      }
      matches.push(
        ...routes.filter((route) => !wanted?.length || wanted.includes(route.name!)).map((route) => route.match),
      );
    }
    return matches;
  }

  #routeOf(request: Request): { pair: Pair | undefined; pod: string | undefined } {
    if (this.#route?.request === request) return this.#route;
    const { labels, connection, address, host } = request;
    const [source, destination] = [textAt(labels, 'source'), textAt(labels, 'destination')];
    const workloads = this.#workloads;
    const from = source ? workloads.named(source) : (workloads.at(connection?.source ?? address?.text) ?? []);
    // The caller chooses the host, so an address that is known comes first.
    const to = destination
      ? workloads.named(destination)
      : (workloads.at(connection?.destination) ?? workloads.behindHost(host ?? '', from));
    this.#route = {
      request,
      pair: this.#oldest(from, to) ?? this.#oldest([ANYONE_ELSE], to),
      pod: to[0]?.startsWith('Pod/') ? to[0] : undefined,
    };
    return this.#route;
  }

  /** Different names can turn out to cover the same Pods, such as a Service and its Deployment. */
  #oldest(sources: Names, destinations: Names): Pair | undefined {
    let oldest: Pair | undefined;
    for (const destination of destinations) {
      const pairs = this.#pairs.get(destination);
      for (const source of pairs ? sources : []) {
        const pair = pairs!.get(source);
        if (pair) oldest = oldest ? this.#settle(oldest, pair) : pair;
      }
    }
    return oldest;
  }

  #settle(one: Pair, other: Pair): Pair {
    const [older, { manifest }] = one.rank < other.rank ? [one, other] : [other, one];
    if (older.manifest !== manifest && !this.#overlapping.has(manifest)) {
      this.#overlapping.add(manifest);
      const message = `the older RateLimit ${fullName(older.manifest)} covers some of the same Pods, and applies to them instead`;
      this.#reject(manifest, problemAt(manifest.document, ['spec'], message));
    }
    return older;
  }
}
