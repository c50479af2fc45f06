import { isMap, isNode, isScalar, isSeq, LineCounter, parseAllDocuments, type Scalar, visit } from 'yaml';
import { type KeyPath, PolicyError, type Problem, pathText } from './problem.js';
import { foldKey, quotablePath, withQuote } from './quoting.js';
import { keyMistakes, type Mistake, syntaxMistakes } from './yaml-mistakes.js';
import type { z } from './zod.js';

/** One YAML or JSON document. Every scalar is text as written, so that an id like `007` survives; a schema reads numbers. */
export interface PolicyDocument {
  readonly file?: string;
  readonly data: unknown;
  lineOf(path: KeyPath): number | undefined;
  /** A part with its numbers and booleans as YAML reads them, for free-form data. */
  typedAt(path: KeyPath): unknown;
}

/** What a schema has read in a document. */
export interface Checked<Spec> {
  readonly document: PolicyDocument;
  readonly spec: Spec;
}

export const isRecord = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

const ALIASES = { maxAliasCount: 20_000 };

const valueAt = (data: unknown, path: KeyPath): unknown =>
  path.reduce((part, step) => (part as Record<PropertyKey, unknown> | undefined)?.[step], data);

function offsetOf(node: unknown, [step, ...rest]: KeyPath): number | undefined {
  if (isSeq(node) && typeof step === 'number') {
    const item = node.items[step];
    return offsetOf(item, rest) ?? (isNode(item) ? item.range?.[0] : undefined);
  }
  if (!isMap(node) || typeof step !== 'string') return undefined;
  const pair = node.items.find(({ key }) => isScalar(key) && foldKey(String(key.value)) === foldKey(step));
  return pair && (offsetOf(pair.value, rest) ?? (isNode(pair.key) ? pair.key.range?.[0] : undefined));
}

function keepAsText(role: unknown, node: Scalar): void {
  const typed = typeof node.value === 'number' || typeof node.value === 'boolean';
  if (typed || (role === 'key' && node.value === null)) node.value = node.source;
}

export function parseDocuments(text: string, file: string): PolicyDocument[] {
  const lines = new LineCounter();
  // Text pasted from a web page has no-break spaces where YAML needs plain ones.
  const source = text.replace(/^[ \u00a0]+|(?<=:|^\s{0,80}-)\u00a0/gm, (spaces) => ' '.repeat(spaces.length));
  // Its warnings would quote the text. `keyMistakes` finds repeated keys.
  const options = { prettyErrors: false, merge: true, uniqueKeys: false, logLevel: 'error' } as const;
  const documents = parseAllDocuments(source, { ...options, lineCounter: lines });
  const lineAt = (offset: number): number => lines.linePos(offset).line;
  const problems: Problem[] = [];
  const report = ({ offset, message }: Mistake): number => problems.push({ file, line: lineAt(offset), message });

  const parsed = documents.map((document, index): PolicyDocument => {
    syntaxMistakes(document, source).forEach(report);
    let data: unknown;
    if (document.errors.length === 0) {
      visit(document, { Scalar: keepAsText, Map: (_role, map) => keyMistakes(map, lineAt).forEach(report) });
      try {
        data = document.toJS(ALIASES);
      } catch (error) {
        // The alias's name follows the colon.
        const reason = (error as Error).message.replace(/: .*/s, '');
        report({ offset: document.range[0], message: `${reason}; put a value that starts with * in quotes` });
      }
    }
    const lineOf = (path: KeyPath): number =>
      lineAt(offsetOf(document.contents, path) ?? document.contents?.range[0] ?? 0);
    let typed: unknown;
    const typedAt = (path: KeyPath): unknown => {
      typed ??= parseAllDocuments(source, options)[index]!.toJS(ALIASES);
      return valueAt(typed, path);
    };
    return { file, data, lineOf, typedAt };
  });
  if (problems.length > 0) throw new PolicyError(problems);
  return parsed.filter(({ data }) => data !== null && data !== undefined);
}

/** A document from a program's value instead of a file. */
export function documentOf(value: unknown, file?: string): PolicyDocument {
  const asText = (_key: string, item: unknown): unknown =>
    typeof item === 'number' || typeof item === 'boolean' ? String(item) : item;
  return {
    file,
    data: JSON.parse(JSON.stringify(value ?? null, asText)),
    lineOf: () => undefined,
    typedAt: (path) => valueAt(value, path),
  };
}

export function problemAt(document: PolicyDocument, path: KeyPath, message: string): Problem {
  const shown = quotablePath(path, valueAt(document.data, path));
  return { file: document.file, line: document.lineOf(path), key: pathText(shown) || undefined, message };
}

const SHAPES: Record<string, string> = { string: 'a single value', array: 'a list', object: 'a map', record: 'a map' };

/** Of a union's alternatives, only the one of the shape that was written has anything useful to say. */
function explain(issue: z.core.$ZodIssue, parent: KeyPath): { path: KeyPath; message: string; shapes?: string[] }[] {
  const path = [...parent, ...issue.path];
  let shapes: string[];
  if (issue.code === 'invalid_union') {
    const branches = issue.errors.map((branch) => branch.flatMap((inner) => explain(inner, path)));
    const fitting = branches.find(
      (branch) => !branch.some((found) => found.shapes && found.path.length === path.length),
    );
    if (fitting) return fitting;
    shapes = [...new Set(branches.flat().flatMap((found) => found.shapes ?? []))];
  } else if (issue.code === 'invalid_type') shapes = [SHAPES[issue.expected] ?? issue.expected];
  else if (issue.code === 'invalid_key') return issue.issues.flatMap((inner) => explain(inner, path));
  else if (issue.code === 'unrecognized_keys') {
    const mends = issue.message.split('\n');
    return issue.keys.map((key, index) => ({ path: [...path, key], message: mends[index] ?? 'unknown key' }));
  } else if (issue.code === 'custom' && issue.params?.refused !== undefined)
    return [{ path, message: withQuote(issue.message, issue.params.refused, path) }];
  else return [{ path, message: issue.message }];
  const fault =
    issue.input === undefined ? 'is missing; give' : issue.input === null ? 'has no value; give' : 'must be';
  return [{ path, shapes, message: `${fault} ${shapes.join(' or ')}` }];
}

/** The document as the schema reads it; or nothing, with the reasons added to `problems`. */
export function validate<Output>(
  schema: z.ZodType<Output>,
  document: PolicyDocument,
  problems: Problem[],
): Output | undefined {
  const result = schema.safeParse(document.data, { reportInput: true });
  for (const { path, message } of result.error?.issues.flatMap((issue) => explain(issue, [])) ?? []) {
    problems.push(problemAt(document, path, message));
  }
  return result.data;
}
