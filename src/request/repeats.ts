import { extended } from '../extended.js';
import type { ReceivedHeaders } from './headers.js';
import { type Attributes, type Identity, textAt } from './request.js';

// Given the lines `X-Api-Key: a` and `X-Api-Key: b`, one server goes by the first, another by the last, and a third by
// either. Weir cannot know which, so it checks the request as each.

/** A request that can be read in more ways than this is denied. */
const MAX_VARIANTS = 16;
const COMMA_OR_PADDING = /,|^\s|\s$/;

const mayBeSeveral = (text: string | undefined): boolean => text !== undefined && COMMA_OR_PADDING.test(text);

export const CALLER_FIELDS = ['user', 'apiKey', 'tier'] as const;
export type CallerField = (typeof CALLER_FIELDS)[number];

/** Something that a request gives several values for, and how to settle on one. */
interface Choice {
  readonly values: readonly (string | undefined)[];
  /** Only shadow rules read it. */
  readonly shadow?: boolean;
  choose(attributes: Attributes, value: string | undefined): Attributes;
}

/** Such as `CN=alice,O=shop`, from a client certificate. */
const isDistinguishedName = (text: string): boolean => text.split(/(?<!\\),/).every((part) => /^ ?[\w.]+=/.test(part));

/** Envoy and Caddy join a header's lines with a bare comma. No key has a comma, but a name such as `Doe, Jane` may. */
function valuesIn(line: string, field: CallerField | undefined): string[] {
  if (!field || (field === 'user' && isDistinguishedName(line))) return [line];
  const parts = line.split(field === 'apiKey' ? ',' : /,(?! )/);
  // `acme,7` may be one user after all, with a block or an override.
  return field === 'user' && new Set(parts).size > 1 ? [...parts, line] : parts;
}

function distinctValues(lines: readonly string[], field: CallerField | undefined): (string | undefined)[] {
  return [...new Set(lines.flatMap((line) => valuesIn(line, field)).map((value) => value.trim() || undefined))];
}

/** `Bearer a,Bearer b` gives `a,b`. Another scheme gives nothing in its place. */
export function bearerTokensIn(authorization: string): string {
  return authorization
    .split(',')
    .map((credential) => /^\s*bearer\s+(\S+)/i.exec(credential)?.[1] ?? '')
    .join();
}

/**
 * Settles each of the caller's fields, and each header that a rule reads, on its first value. Every other combination of
 * values becomes an alternative. What an application has given in `known` stays whole, but for a key: it may have passed
 * Node's joined header on.
 */
export function withRepeatsApart(
  attributes: Attributes,
  identity: Identity,
  repeated?: ReceivedHeaders['repeated'],
  known?: Attributes,
): Attributes {
  const { ruleHeaders } = identity;
  const { user, apiKey, tier } = attributes;
  if (ruleHeaders.size === 0 && !mayBeSeveral(user) && !mayBeSeveral(apiKey) && !mayBeSeveral(tier)) return attributes;
  const choices: Choice[] = [];
  for (const field of CALLER_FIELDS) {
    const text = attributes[field];
    if (!text || !mayBeSeveral(text) || (field !== 'apiKey' && known && field in known)) continue;
    const lines = (field !== 'apiKey' && repeated?.get(identity[`${field}Header`] ?? '')) || [text];
    choices.push({ values: distinctValues(lines, field), choose: (one, value) => ({ ...one, [field]: value }) });
  }
  for (const name in ruleHeaders.size > 0 ? attributes.headers : undefined) {
    // HTTP/2 sends each cookie as a line of its own.
    const text = ruleHeaders.has(name) && name !== 'cookie' && textAt(attributes.headers, name);
    if (!text || !(repeated?.has(name) || mayBeSeveral(text))) continue;
    const field = CALLER_FIELDS.find((one) => identity[`${one}Header`] === name && name !== 'authorization');
    choices.push({
      values: distinctValues(repeated?.get(name) ?? [text], field),
      shadow: ruleHeaders.get(name)!.shadow,
      choose: (one, value) => ({ ...one, headers: { ...one.headers, [name]: value } }),
    });
  }
  if (choices.length === 0) return attributes;

  const withoutTrials = choices.map((choice) =>
    choice.shadow ? { ...choice, values: choice.values.slice(0, 1) } : choice,
  );
  const affordable = [choices, withoutTrials].find(
    (some) => some.reduce((count, { values }) => count * values.length, 1) <= MAX_VARIANTS,
  );
  if (!affordable) return { ...attributes, isTooAmbiguous: true };
  const [first, ...alternatives] = affordable.reduce<Attributes[]>(
    (variants, { values, choose }) => variants.flatMap((variant) => values.map((value) => choose(variant, value))),
    [attributes],
  );
  return alternatives.length > 0 ? extended(first!, { alternatives }) : first!;
}
