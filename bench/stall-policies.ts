import { stringify } from 'yaml';

const times = <Item>(count: number, make: (index: number) => Item): Item[] =>
  Array.from({ length: count }, (_, index) => make(index));
const range = (index: number): string => `${20 + (index >> 15)}.${(index >> 7) & 255}.${(index & 127) * 2}.0/24`;

/** Every policy has this rule, so that each probing check goes to Redis. */
const PROBED = { name: 'probed', by: 'user', limit: '1e12/s' };

export function manyRules(count: number): object {
  const rules = times(count - 1, (index) => ({
    name: `rule-${index}`,
    match: { method: 'POST', path: `/api/v1/things-${index}/:id` },
    by: 'user',
    limit: [`${index + 1}/s`, '1e6/hour'],
  }));
  return { rules: [PROBED, ...rules] };
}

const withDomain = (descriptors: object[]): string =>
  `${stringify({ rules: [PROBED] })}---\n${stringify({ domain: 'shop', descriptors })}`;

export const RANGE_FILE = times(200_000, (index) => range((index * 7919) % 200_000)).join('\n');

const anyOfWords = (count: number): string =>
  `/(${times(count, (index) => `${(index * 7919).toString(36)}bot`).join('|')})/`;

export const LARGE_REGEXES = ['\\pL{1,999}', '^\\pL{1,999}$', anyOfWords(10_000)];

/** About 800 KB, so that an admin rule can just hold it. */
export const HUGE_REGEX = anyOfWords(85_000);

export const policyWithRegexes = (pathRegex: string[]): string =>
  stringify({ rules: [PROBED, { name: 'bots', match: { user: 'none', pathRegex }, limit: '1/s' }] });

export function gatewayRoute(index: number, count: number): object {
  const route = `httproute/default/app-${index}/rule/0/match/0/www_example_com`;
  const limit = { unit: 2, count };
  const descriptors = [
    { key: 'rule-0-match-0', limit },
    { key: 'rule-1-match--1', value: 'rule-1-match--1', limit },
  ];
  return { key: route, value: route, descriptors };
}

/** Policies that are large in different ways. `ranges.txt` stands beside them. */
export const LARGE_POLICIES: Record<string, () => string> = {
  '1,000 rules': () => stringify(manyRules(1000)),
  '10,000 descriptors': () =>
    withDomain(
      times(10_000, (index) => ({
        key: 'plan',
        value: `p${index}`,
        rate_limit: { unit: 'hour', requests_per_unit: 9 },
      })),
    ),
  '100,000 overrides': () =>
    stringify({
      rules: [
        { ...PROBED, overrides: Object.fromEntries(times(100_000, (index) => [`user-${index}`, `${index}/min`])) },
      ],
    }),
  '100,000 API keys in a tier': () =>
    stringify({ tiers: { pro: { apiKeys: times(100_000, (index) => `key-${index}`) } }, rules: [PROBED] }),
  '200,000 ranges': () =>
    stringify({ rules: [PROBED, { name: 'hosting', match: { ip: { file: 'ranges.txt' } }, limit: '1/s' }] }),
  'large regular expressions': () => policyWithRegexes(LARGE_REGEXES),
  '10,000 rules': () => stringify(manyRules(10_000)),
};

/** Just under the 1 MiB that a body may have. */
export const LARGE_RULE = stringify({
  by: 'user',
  overrides: Object.fromEntries(times(40_000, (index) => [`user-${index}`, `${index}/min`])),
});

export const COMBINING_POLICY = { rules: [PROBED, { name: 'per-path', by: ['user', 'path'], limit: '100/hour' }] };

/** All three settings for each of so many users. */
export function backupOf(count: number): string {
  const settings = { block: { expiresAt: '2100-01-01T00:00:00Z' }, tier: { tier: 'pro' }, limit: { limit: '500/min' } };
  const subjects = times(count, (index) => ({ kind: 'user', id: `user-${index}`, settings }));
  return JSON.stringify({ version: 1, subjects });
}
