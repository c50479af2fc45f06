import { RE2JS } from 're2js';
import { type Classes, classesIn, fromParts, type Parts, toParts } from '../background/instances.js';
import { inSlices, type Steps, waitFor } from '../background/steps.js';
import { onThread } from '../background/thread.js';

export type TextTest = (value: string) => boolean;

interface Expression {
  readonly source: string;
  readonly ignoreCase: boolean;
}

/** Within these lengths, as written and with its repeats written out, an expression compiles in a few milliseconds. */
const QUICK = { written: 500, repeated: 4000 };
/** Unicode classes and ranges beyond ASCII, which stand for thousands of characters. */
const WIDE_CLASS = /\\p|\\x\{|[^ -~]-|-[^ -~]/i;

export function compileRegex(source: string, ignoreCase = false): RE2JS {
  const regex = RE2JS.compile(source, ignoreCase ? RE2JS.CASE_INSENSITIVE : 0);
  // The first search would build these tables, which no check should wait for.
  if (!regex.re2().onepass) void regex.re2().dfa;
  regex.test('');
  // Drops what the search was working with, which could not be sent to another thread.
  regex.reset();
  return regex;
}

/** Even a short policy or rule is slow to check if it has an expression such as `\pL{1,999}`. */
export const mayHoldRegex = (written: string): boolean => /regex/i.test(written);

export function isQuickToCompile(source: string): boolean {
  const repeats = [...source.matchAll(/(\d+),?\}/g)].reduce((product, [, count]) => product * (Number(count) || 1), 1);
  return source.length <= QUICK.written && source.length * repeats <= QUICK.repeated && !WIDE_CLASS.test(source);
}

export const compileToParts = ({ source, ignoreCase }: Expression): Parts => toParts(compileRegex(source, ignoreCase));
const compileAside = onThread('policy/regex.js', compileToParts);

let knownClasses: Classes | undefined;

/** re2js exports none of its inner classes. These samples use all of them, in the version that package.json pins. */
function re2Classes(): Classes {
  const words = Array.from({ length: 40 }, (_, index) => String.fromCharCode(0x4e00 + index, 0x4e00 + index));
  knownClasses ??= classesIn(['^a$', 'a*', words.join('|')].map((source) => compileRegex(source)));
  return knownClasses;
}

/** Searches in linear time, whatever the pattern and the text. re2js compiles in one go, so a slow one is done aside. */
export function* regexTest(source: string, ignoreCase = false): Steps<TextTest> {
  const here = (): RE2JS => compileRegex(source, ignoreCase);
  const aside = async (): Promise<RE2JS> =>
    inSlices(fromParts<RE2JS>(await compileAside({ source, ignoreCase }), re2Classes()));
  const regex = isQuickToCompile(source) ? here() : yield* waitFor(here, aside);
  return (value) => regex.test(value);
}
