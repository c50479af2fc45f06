import { stringify } from 'yaml';
import { type Domains, rulesIn } from '../envoy/domain.js';
import { type NativePolicy, withWrittenRules } from '../policy/compile.js';
import { describeRule, describeTerms } from '../policy/describe.js';
import { documentOf, isRecord, type PolicyDocument, problemAt, validate } from '../policy/document.js';
import type { MatchSpec } from '../policy/match.js';
import type { Policy } from '../policy/policy.js';
import { PolicyError, type Problem } from '../policy/problem.js';
import { redactMatch, redactRule } from '../policy/redact.js';
import { compileRule, isWritten, type WrittenRule } from '../policy/rule.js';
import { ruleSchema } from '../policy/schema.js';
import type { Scope } from '../policy/scope.js';
import type { Log } from '../telemetry/log.js';
import type { Entries } from './entries.js';
import type { RuleView } from './views.js';

const PREFIX = 'rule ';

export const isRuleEntry = (name: string): boolean => name.startsWith(PREFIX);

export class NotFound extends Error {}

/** What is in force, which the rules of the admin API are part of. */
export interface InForce {
  readonly files: NativePolicy;
  readonly policy: Policy;
  readonly domains: Domains;
}

/** An admin rule reads no file of its own: not every replica would have it. */
function scopeOf({ identity, signals, rangeFiles }: NativePolicy): Scope {
  const rangesIn: Scope['rangesIn'] = (file) => {
    const known = rangeFiles.get(file);
    if (!known) throw new Error("an admin rule can use only a file that the policy's own files use");
    return known.ranges;
  };
  return { identity, signals: new Set(signals.map(({ name }) => name)), rangesIn };
}

function compileAdminRule(name: string, written: PolicyDocument, files: NativePolicy): WrittenRule {
  const document = { ...written, data: isRecord(written.data) ? { name, ...written.data } : written.data };
  const problems: Problem[] = [];
  const spec = validate(ruleSchema, document, problems);
  const rule =
    spec && compileRule(spec, scopeOf(files), (path, message) => problems.push(problemAt(document, path, message)));
  if (spec && spec.name !== name) problems.push(problemAt(document, ['name'], `must be "${name}", as in the address`));
  if (!rule || problems.length > 0) throw new PolicyError(problems);
  return rule;
}

/** The policy of the files, with each admin rule in the place of the file's of that name, or else at the end. */
export function withAdminRules(files: NativePolicy, entries: Entries, log: Log): NativePolicy {
  const stored = [...entries.all]
    .filter(([entry, { value }]) => isRuleEntry(entry) && value)
    .sort(([a], [b]) => (a < b ? -1 : 1));
  if (stored.length === 0) return files;
  const rules = new Map(files.rules.map((rule) => [rule.name, rule]));
  for (const [entry, { value }] of stored) {
    const name = entry.slice(PREFIX.length);
    try {
      rules.set(name, compileAdminRule(name, documentOf(value), files));
    } catch (error) {
      log.error({ rule: name }, `An admin rule is not in force: ${(error as Error).message}`);
    }
  }
  return withWrittenRules(files, [...rules.values()]);
}

/** Lists and edits rules. */
export class RuleEditor {
  readonly #entries: Entries;
  readonly #inForce: () => InForce;
  readonly #log: Log;

  constructor(entries: Entries, inForce: () => InForce, log: Log) {
    this.#entries = entries;
    this.#inForce = inForce;
    this.#log = log;
  }

  list(only?: string): RuleView[] {
    const { files, policy, domains } = this.#inForce();
    const wanted = ({ name }: { name: string }): boolean => only === undefined || name === only;
    const inFiles = new Set(files.rules.map(({ name }) => name));
    const fixed = { replacesFile: false, editable: false, revision: '0' };
    const rules = policy.rules.filter(wanted).map((rule): RuleView => {
      const { name } = rule;
      if (!isWritten(rule)) return { name, source: 'kubernetes', ...fixed, shadow: false, summary: rule.summary ?? '' };
      const revision = this.#entries.revisionOf(PREFIX + name);
      const spec = redactRule(rule.spec, files.identity);
      return {
        name,
        source: revision ? 'admin' : 'file',
        file: rule.file,
        replacesFile: revision > 0 && inFiles.has(name),
        editable: true,
        revision: `${revision}`,
        shadow: spec.shadow ?? false,
        summary: describeRule(spec),
        yaml: stringify(spec),
        spec,
      } as RuleView;
    });
    const inDomains = [...domains.values()].flatMap((root) => [...rulesIn(root)]).filter(wanted);
    return [
      ...rules,
      ...inDomains.map(
        ({ name, shadow, terms }): RuleView => ({
          name,
          source: 'domain',
          ...fixed,
          shadow,
          summary: describeTerms(terms),
        }),
      ),
    ];
  }

  get(name: string): RuleView {
    const [rule] = this.list(name);
    if (!rule) throw new NotFound('No rule has this name');
    return rule;
  }

  async put(name: string, document: PolicyDocument, expected?: number): Promise<RuleView> {
    const { files } = this.#inForce();
    const spec = redactRule(compileAdminRule(name, document, files).spec, files.identity);
    await this.#entries.write(PREFIX + name, { value: spec }, expected);
    this.#log.info({ rule: name, spec }, 'Admin: set a rule');
    return this.get(name);
  }

  /** Changes the rule as this replica has it, and only if that is the latest. */
  async setShadow(name: string, shadow: boolean, expected?: number): Promise<RuleView> {
    await this.#entries.sync();
    const { spec, revision } = this.get(name);
    if (!spec) throw new NotFound('This rule can be changed only at its source');
    return this.put(name, documentOf({ ...spec, shadow }), expected ?? Number(revision));
  }

  async delete(name: string, expected?: number): Promise<void> {
    await this.#entries.sync();
    if (!this.#entries.revisionOf(PREFIX + name))
      throw new NotFound("No admin rule has this name; a file's rule is removed in its file");
    await this.#entries.write(PREFIX + name, {}, expected);
    this.#log.info({ rule: name }, 'Admin: deleted a rule');
  }

  /** The rules of the files and of the admin API as one policy file. */
  exportYaml(): string {
    const { files, policy } = this.#inForce();
    const { settings, identity } = files;
    const rules = policy.rules.filter(isWritten).map(({ spec }) => redactRule(spec, identity));
    const exempt = settings.exempt && redactMatch(settings.exempt, identity);
    const redacted = <Part extends { match?: MatchSpec }>(part: Part): Part => ({
      ...part,
      match: part.match && redactMatch(part.match, identity),
    });
    const services = settings.services?.map((service) => ({
      ...redacted(service),
      classes: service.classes?.map(redacted),
    }));
    return stringify({ version: 1, ...settings, exempt, services, rules }, { aliasDuplicateObjects: false });
  }
}
