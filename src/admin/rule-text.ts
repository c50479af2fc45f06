import { stringify } from 'yaml';
import type { NativePolicy } from '../policy/compile.js';
import type { MatchSpec } from '../policy/match.js';
import { redactMatch, redactRule } from '../policy/redact.js';
import type { PolicySpec, RuleSpec } from '../policy/schema.js';
import type { Credentials } from '../policy/subject.js';
import type { Identity } from '../request/request.js';

// Rules as the admin API shows them, with API keys as digests. A large one is written out on another thread.

export function showRule({ spec, apiKeyHeader }: Credentials & { spec: RuleSpec }): { spec: RuleSpec; yaml: string } {
  const redacted = redactRule(spec, { apiKeyHeader });
  return { spec: redacted, yaml: stringify(redacted) };
}

type Members = Pick<Identity, 'tierOfUser' | 'tierOfApiKey'>;

function tiersOf({ tierOfUser, tierOfApiKey }: Members): PolicySpec['tiers'] {
  const tiers: Record<string, { users?: string[]; apiKeys?: string[] }> = Object.create(null);
  const list = (tier: string, key: 'users' | 'apiKeys'): string[] => {
    tiers[tier] ??= {};
    tiers[tier][key] ??= [];
    return tiers[tier][key];
  };
  for (const [user, tier] of tierOfUser) list(tier, 'users').push(user);
  for (const [digest, tier] of tierOfApiKey) list(tier, 'apiKeys').push(`sha256:${digest}`);
  return { ...tiers };
}

interface WholePolicy {
  readonly settings: NativePolicy['settings'];
  readonly callers: Credentials & Members;
  readonly rules: readonly RuleSpec[];
}

/** As bytes, which go from that thread to the socket uncopied. A string of megabytes would hold checks up. */
export function showPolicy({ settings, callers, rules }: WholePolicy): Buffer {
  const { identity, headers, exempt, signals, services } = settings;
  const redacted = <Part extends { match?: MatchSpec }>(part: Part): Part => ({
    ...part,
    match: part.match && redactMatch(part.match, callers),
  });
  const policy = {
    version: 1,
    identity,
    headers,
    tiers: tiersOf(callers),
    exempt: exempt && redactMatch(exempt, callers),
    signals,
    services: services?.map((service) => ({ ...redacted(service), classes: service.classes?.map(redacted) })),
    rules: rules.map((spec) => redactRule(spec, callers)),
  };
  return Buffer.from(stringify(policy, { aliasDuplicateObjects: false }));
}
