import { mapInSteps, mapWithSteps, type Steps } from '../background/steps.js';
import { literalPath } from '../request/path.js';
import { parseRange, Ranges } from '../request/ranges.js';
import { normalizeHost, type Request, sha256 } from '../request/request.js';
import { parseAttribute, parseHeaderName, readerOf } from './attribute.js';
import { listOf, oneOrMany, readAs, readableBy, section, text } from './fields.js';
import { parsePathPattern, pathTest } from './path-pattern.js';
import { compileRegex, regexTest, type TextTest } from './regex.js';
import type { Scope } from './scope.js';
import { z } from './zod.js';

const regex = readableBy(compileRegex);
const values = oneOrMany(z.union([text, section({ regex })]));

const matchObject = section({
  path: oneOrMany(readAs(parsePathPattern)).optional(),
  pathRegex: oneOrMany(regex).optional(),
  method: oneOrMany(readAs(parseMethod)).optional(),
  host: oneOrMany(readAs(parseHost)).optional(),
  ip: oneOrMany(z.union([readableBy(parseRange), section({ file: text })])).optional(),
  user: oneOrMany(text).optional(),
  tier: oneOrMany(text).optional(),
  headers: z.record(readAs(parseHeaderName), values).optional(),
  labels: z.record(z.string(), values).optional(),
  missing: oneOrMany(readAs(parseAttribute)).optional(),
});

export type MatchObject = z.output<typeof matchObject>;
export type MatchSpec = MatchObject | MatchObject[];
export const matchSchema: z.ZodType<MatchSpec> = oneOrMany(matchObject).meta({ id: 'match' });

function parseMethod(written: string): string {
  if (!/^[a-z_-]+$/i.test(written)) throw new Error('not a method; write several as a list, such as [GET, POST]');
  return written.toUpperCase();
}

function parseHost(written: string): string {
  if (/[*/\s,]|^$/.test(written)) throw new Error('not a host name; give exact names, such as api.example.com');
  return normalizeHost(written);
}

interface Condition {
  readonly field: string;
  holds(request: Request): boolean;
}

/** Conditions that must all hold. */
export interface Match {
  readonly conditions: readonly Condition[];
  /** The path pattern that the request fits. */
  endpointOf(request: Request): string | undefined;
}

function* anyOf(attribute: string, accepted: (string | { regex: string })[]): Steps<Condition> {
  const read = readerOf(attribute);
  const exact = new Set<string>();
  const tests: TextTest[] = [];
  for (const value of accepted) {
    if (typeof value === 'string') exact.add(value);
    else tests.push(yield* regexTest(value.regex));
    yield;
  }
  // A credential may be written as its digest.
  if (accepted.some((value) => typeof value === 'string' && value.startsWith('sha256:')))
    tests.push((value) => exact.has(`sha256:${sha256(value)}`));
  const holds = (request: Request): boolean => {
    const value = read(request);
    return (
      value !== undefined && ((exact.has(value) && !value.startsWith('sha256:')) || tests.some((test) => test(value)))
    );
  };
  return { field: attribute, holds };
}

function* pathRegexTest(source: string, literal: boolean): Steps<TextTest> {
  const test = yield* regexTest(source, !literal);
  return literal ? test : (path) => test(path) || test(`${path}/`);
}

type MatchFault = (message: string) => void;

function* rangesOf(written: (string | { file: string })[], scope?: Scope, fault?: MatchFault): Steps<Ranges[]> {
  const sets = [yield* Ranges.of(written.filter((item) => typeof item === 'string'))];
  for (const { file } of written.filter((item) => typeof item !== 'string')) {
    try {
      sets.push(yield* scope!.rangesIn(file));
    } catch (error) {
      fault?.(`${file}: ${(error as Error).message}`);
    }
  }
  return sets;
}

/** Finds the first of the patterns that a request's path fits. */
function patternFinder(patterns: string[], tests: TextTest[], literal: boolean): Match['endpointOf'] {
  const patternFor = (path: string | undefined): string | undefined => {
    if (path) for (let index = 0; index < tests.length; index++) if (tests[index]!(path)) return patterns[index];
    return undefined;
  };
  if (literal) return ({ target }) => patternFor(target && literalPath(target));
  return ({ path, stricterPaths }) => patternFor(path) ?? stricterPaths?.map(patternFor).find(Boolean);
}

/** A server answers HEAD with its GET handler, so a rule for GET counts HEAD too. */
export function methodsIn({ method }: MatchObject): string[] {
  const methods = listOf(method);
  return methods.includes('GET') ? [...methods, 'HEAD'] : methods;
}

/** With `literal`, a path must be spelt as the pattern is: the mode for exemptions. */
export function* compileMatch(spec: MatchObject, literal: boolean, scope?: Scope, fault?: MatchFault): Steps<Match> {
  const [paths, regexes] = [listOf(spec.path), listOf(spec.pathRegex)];
  const pathTests = yield* mapInSteps(paths, (pattern) => pathTest(pattern, literal));
  const regexTests = yield* mapWithSteps(regexes, (source) => pathRegexTest(source, literal));
  const findPath = patternFinder(paths, pathTests, literal);
  const findRegex = patternFinder(regexes, regexTests, literal);

  const conditions: Condition[] = [];
  for (const field of ['method', 'host', 'user', 'tier'] as const) {
    if (spec[field]) conditions.push(yield* anyOf(field, listOf(spec[field])));
  }
  if (spec.path) conditions.push({ field: 'path', holds: (request) => findPath(request) !== undefined });
  if (spec.ip) {
    const sets = yield* rangesOf(listOf(spec.ip), scope, fault);
    conditions.push({ field: 'ip', holds: ({ address }) => sets.some((ranges) => ranges.has(address)) });
  }
  for (const attribute of listOf(spec.missing)) {
    const read = readerOf(attribute);
    conditions.push({ field: `missing: ${attribute}`, holds: (request) => read(request) === undefined });
  }
  for (const [name, accepted] of Object.entries(spec.headers ?? {}))
    conditions.push(yield* anyOf(`header.${name}`, listOf(accepted)));
  for (const [name, accepted] of Object.entries(spec.labels ?? {}))
    conditions.push(yield* anyOf(`label.${name}`, listOf(accepted)));
  if (spec.pathRegex) conditions.push({ field: 'pathRegex', holds: (request) => findRegex(request) !== undefined });

  return { conditions, endpointOf: (request) => findPath(request) ?? findRegex(request) };
}

export function compileMatches(spec: MatchSpec, scope: Scope, fault: MatchFault): Steps<Match[]> {
  const withHead = (item: MatchObject): MatchObject => (item.method ? { ...item, method: methodsIn(item) } : item);
  return mapWithSteps(listOf(spec), (item) => compileMatch(withHead(item), false, scope, fault));
}

export function compileExemptions(spec: MatchSpec | undefined, scope: Scope, fault: MatchFault): Steps<Match[]> {
  return mapWithSteps(listOf(spec), (item) => compileMatch(item, true, scope, fault));
}

export function failingField({ conditions }: Match, request: Request): string | undefined {
  for (const condition of conditions) if (!condition.holds(request)) return condition.field;
  return undefined;
}

export function firstMatch(matches: readonly Match[], request: Request): Match | undefined {
  for (const match of matches) if (failingField(match, request) === undefined) return match;
  return undefined;
}
