import { isRecord } from './document.js';
import { suggest } from './problem.js';
import { addSchemaKeys, foldKey } from './quoting.js';
import { z } from './zod.js';

// The building blocks of schemas over a PolicyDocument. `meta` tells editors what a person may type.

export const text: z.ZodString = z
  .string()
  .min(1, 'is empty')
  .meta({ type: ['string', 'number', 'boolean'] });

/** Text that `read` turns into a value, or refuses by throwing the reason. */
export function readAs<Value>(read: (written: string) => Value, meta: object = {}): z.ZodType<Value, string> {
  return z
    .string()
    .meta({ ...meta })
    .transform((written, context) => {
      try {
        return read(written.trim());
      } catch (error) {
        const { message } = error as Error;
        context.issues.push({ code: 'custom', input: written, message, params: { refused: written } });
        return z.NEVER;
      }
    });
}

/** Text that `read` accepts, kept as text so that the policy can be shown and stored as it was written. */
export function readableBy(read: (written: string) => unknown): z.ZodType<string, string> {
  return readAs((written) => {
    read(written);
    return written;
  });
}

export function parseWhole(written: string, minimum: number, maximum: number): number {
  const value = /^\d+(?:_\d+)*(?:e\d+)?$/i.test(written) ? Number(written.replaceAll('_', '')) : Number.NaN;
  if (!(value >= minimum && value <= maximum)) throw new Error(`must be a whole number from ${minimum} to ${maximum}`);
  return value;
}

export function whole(minimum: number, maximum: number): z.ZodType<number, string> {
  return readAs((written) => parseWhole(written, minimum, maximum), { type: 'integer', minimum, maximum });
}

export function parseSwitch(written: string): boolean {
  if (!/^(?:true|false|yes|no|on|off|1|0)$/i.test(written)) throw new Error('must be true or false');
  return /^(?:true|yes|on|1)$/i.test(written);
}

export const flag: z.ZodType<boolean, string> = readAs(parseSwitch, { type: 'boolean' });

export function parseChoice<const Word extends string>(written: string, words: readonly Word[]): Word {
  const word = words.find((candidate) => foldKey(candidate) === foldKey(written));
  if (!word) throw new Error(`unknown value; ${suggest(written, words)}`);
  return word;
}

export function choice<const Word extends string>(words: readonly Word[]): z.ZodType<Word, string> {
  return readAs((written) => parseChoice(written, words), { enum: words });
}

export function oneOrMany<Item>(item: z.ZodType<Item>): z.ZodType<Item | Item[]> {
  return z.union([item, z.array(item).min(1, 'is an empty list')]);
}

export function listOf<Item>(value: Item | Item[] | undefined): Item[] {
  return value === undefined ? [] : Array.isArray(value) ? value : [value];
}

/** A map with these keys and no others. */
export function section<Shape extends z.ZodRawShape>(shape: Shape): z.ZodType<z.output<z.ZodObject<Shape>>> {
  const names = Object.keys(shape);
  addSchemaKeys(names);
  const spelling = new Map(names.map((name) => [foldKey(name), name]));
  const respell = (value: unknown): unknown => {
    if (!isRecord(value)) return value;
    const respelt: Record<string, unknown> = Object.create(null);
    for (const [key, item] of Object.entries(value)) {
      const name = spelling.get(foldKey(key)) ?? key;
      respelt[name !== key && (name in value || name in respelt) ? key : name] = item;
    }
    return respelt;
  };
  const mend = (key: string): string =>
    spelling.has(foldKey(key)) ? `repeats "${spelling.get(foldKey(key))}"` : `unknown key; ${suggest(key, names)}`;
  const error = (issue: z.core.$ZodRawIssue): string | undefined =>
    issue.code === 'unrecognized_keys' ? issue.keys.map(mend).join('\n') : undefined;
  return z.preprocess(respell, z.strictObject(shape, { error }));
}

/** Adds a check across a section's keys, which calls `fault` for each mistake. */
export function checked<Value>(
  schema: z.ZodType<Value>,
  check: (value: Value, fault: (path: PropertyKey[], message: string) => void) => void,
): z.ZodType<Value> {
  return schema.superRefine(
    (value, context) => check(value, (path, message) => context.addIssue({ code: 'custom', path, message })),
    { when: ({ issues }) => issues.length === 0 },
  );
}
