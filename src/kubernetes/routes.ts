import { mapWithSteps, type Steps } from '../background/steps.js';
import { listOf } from '../policy/fields.js';
import { compileMatch, type Match } from '../policy/match.js';
import type { RouteGroupResource } from './schema.js';

export interface Route {
  readonly name: string | null | undefined;
  readonly match: Match;
}

/** Most groups are unchanged from one compile of the cluster's rules to the next. */
const compiled = new WeakMap<RouteGroupResource, Route[] | Error>();

function* compileRoute({
  name,
  pathRegex,
  methods,
  headers,
}: RouteGroupResource['spec']['matches'][number]): Steps<Route> {
  const patterns = listOf(headers ?? undefined).flatMap((entries) => Object.entries(entries));
  const match = {
    // A path is anchored at its start only, and a header not at all.
    pathRegex: pathRegex ? `^(?:${pathRegex})` : undefined,
    // Unlike in a policy, GET does not cover HEAD.
    method: methods?.length && !methods.includes('*') ? methods.map((method) => method.toUpperCase()) : undefined,
    headers: Object.fromEntries(patterns.map(([header, regex]) => [header, { regex }])),
  };
  return { name, match: yield* compileMatch(match, false) };
}

/** The error is that of an expression which the schema left unchecked. */
export function* routesOf(group: RouteGroupResource): Steps<Route[] | Error> {
  try {
    if (!compiled.has(group)) compiled.set(group, yield* mapWithSteps(group.spec.matches, compileRoute));
  } catch (error) {
    compiled.set(group, error as Error);
  }
  return compiled.get(group)!;
}
