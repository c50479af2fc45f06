import { Command, InvalidArgumentError } from 'commander';
import { checkSchema, parseInput, toAttributes } from '../api/input.js';
import type { RequestInput } from '../api/public-types.js';
import { selectClaims } from '../engine/select.js';
import { readSwitches } from '../envoy/switches.js';
import { describeCountIf, describeLimit } from '../policy/describe.js';
import { readDocuments } from '../policy/files.js';
import type { RuleClaim } from '../policy/policy.js';
import { identify } from '../request/request.js';
import { compileConfiguration } from '../runtime/configuration.js';
import { storedPrefix } from '../store/key.js';
import { keyPrefixOption, policyOption } from './options.js';

type Pairs = Record<string, string>;
type Flags = RequestInput & { policy: string[]; keyPrefix: string; header?: Pairs; label?: Pairs; json?: boolean };

interface Explanation {
  rule: string;
  applies: boolean;
  reason?: string;
  shadow?: boolean;
  cost?: number;
  unit?: string;
  countIf?: readonly string[];
  counters?: { limit: string; key: string }[];
}

function pair(written: string, earlier: Pairs = {}): Pairs {
  const [, name, value] = /^([^=:]+)[=:]\s*(.*)$/s.exec(written) ?? [];
  if (!name) throw new InvalidArgumentError('write NAME=VALUE');
  return { ...earlier, [name.trim()]: value! };
}

function explain(rule: string, outcome: RuleClaim | string, prefix: string): Explanation {
  if (typeof outcome === 'string') return { rule, applies: false, reason: outcome };
  const { terms, stem } = outcome;
  const { unit, countIf, weight: cost = outcome.cost } = outcome.rule.budget ?? {};
  const counters = terms.limits.map((limit) => ({ limit: describeLimit(limit), key: prefix + stem + limit.id }));
  return { rule, applies: true, shadow: terms.shadow, cost, unit, countIf, counters };
}

function toLines({ rule, reason, shadow, cost, unit, countIf, counters }: Explanation): string[] {
  if (!counters) return [`- ${rule} does not apply: ${reason}`];
  const notes = [
    shadow && ' in shadow',
    unit && ` to ${unit}`,
    cost !== 1 && ` at a cost of ${cost}${unit ? ' each' : ''}`,
    countIf && `, and counts ${describeCountIf(countIf)}`,
    counters.length === 0 && ': unlimited',
  ];
  return [
    `+ ${rule} applies${notes.filter(Boolean).join('')}`,
    ...counters.map(({ limit, key }) => `    ${limit}  ${key}`),
  ];
}

export const explainCommand: Command = new Command('explain')
  .description('show which rules apply to a request, why the others do not, and under which counters')
  .addOption(policyOption().makeOptionMandatory())
  .option('--user <id>', 'the user')
  .option('--api-key <key>', 'the API key')
  .option('--ip <address>', "the client's address")
  .option('--tier <name>', "the tier, in place of the policy's")
  .option('--method <method>', 'the HTTP method')
  .option('--host <host>', 'the host')
  .option('--path <path>', 'the path')
  .option('--header <name=value>', 'a header; may be repeated', pair)
  .option('--label <name=value>', 'a label; may be repeated', pair)
  .addOption(keyPrefixOption())
  .option('--json', 'print JSON')
  .action(({ policy: paths, keyPrefix, header, label, json, ...input }: Flags) => {
    const { policy } = compileConfiguration(readDocuments(paths), readSwitches());
    const attributes = toAttributes(parseInput(checkSchema, { ...input, headers: header, labels: label }));
    const request = identify(attributes, policy.identity);
    const rules: Explanation[] = [];
    selectClaims(policy, request, 1, (rule, outcome) =>
      rules.push(explain(rule.name, outcome, storedPrefix(keyPrefix))),
    );
    const { tier, ip, path } = request;
    const seen = Object.entries({ tier, ip, path }).flatMap(([name, value]) => (value ? `${name} ${value}` : []));
    console.log(
      json
        ? JSON.stringify({ tier, ip, path, rules })
        : [`Seen as ${seen.join(', ')}`, ...rules.flatMap(toLines)].join('\n'),
    );
  });
