import { documentOf, type PolicyDocument, parseDocuments } from '../policy/document.js';
import { PolicyError, type Problem } from '../policy/problem.js';
import { decodeText } from '../policy/text.js';
import { parseJson } from '../request/json.js';
import { InvalidInput } from '../request/request.js';

/** What an admin call sent, unread: a megabyte of it would hold checks up. */
export interface Body {
  readonly format: 'json' | 'yaml';
  readonly bytes: Buffer;
}

export const jsonBody = (json: string): Body => ({ format: 'json', bytes: Buffer.from(json) });

/** A problem is a value here, so that it can come back from another thread. */
export type Parsed<Value> = { readonly value: Value } | { readonly problems: readonly Problem[] };

function documentIn({ format, bytes }: Body): PolicyDocument {
  if (format === 'json') return documentOf(parseJson(bytes) ?? {});
  const [document = documentOf({}), another] = parseDocuments(decodeText(bytes), 'body');
  if (another) throw new Error('holds more than one document');
  return document;
}

/** Why a body could not be parsed. */
export function problemsOf(error: unknown): readonly Problem[] {
  if (error instanceof PolicyError) return error.problems;
  // That message names the body already.
  return [{ file: error instanceof InvalidInput ? undefined : 'body', message: (error as Error).message }];
}

export function readBody<Value>(
  body: Body,
  read: (document: PolicyDocument, problems: Problem[]) => Value | undefined,
): Parsed<Value> {
  let document: PolicyDocument;
  try {
    document = documentIn(body);
  } catch (error) {
    return { problems: problemsOf(error) };
  }
  const problems: Problem[] = [];
  const value = read(document, problems);
  return value && problems.length === 0 ? { value } : { problems };
}

export function valueIn<Value>(parsed: Parsed<Value>): Value {
  if ('problems' in parsed) throw new PolicyError(parsed.problems);
  return parsed.value;
}
