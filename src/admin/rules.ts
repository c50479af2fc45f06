import { isSmall } from '../background/size.js';
import { forEachInSteps, inSlices, type Steps } from '../background/steps.js';
import { jsonInSteps } from '../background/text.js';
import { onThreadIfLarge } from '../background/thread.js';
import { type Domains, rulesInDomains } from '../envoy/domain.js';
import type { NativePolicy } from '../policy/compile.js';
import { describeRule, describeTerms } from '../policy/describe.js';
import type { Policy, Rule } from '../policy/policy.js';
import { isWritten, type WrittenRule } from '../policy/rule.js';
import type { RuleSpec } from '../policy/schema.js';
import type { Log } from '../telemetry/log.js';
import { type Body, jsonBody } from './body.js';
import type { Entries } from './entries.js';
import { showPolicy, showRule } from './rule-text.js';
import { checkAdminRule, entryOfRule } from './stored-rules.js';
import type { RulesView, RuleView } from './views.js';

const showRuleAside = onThreadIfLarge('admin/rule-text.js', showRule);
const showPolicyAside = onThreadIfLarge('admin/rule-text.js', showPolicy);

export class NotFound extends Error {}

/** What is in force, which the rules of the admin API are part of. */
export interface InForce {
  readonly files: NativePolicy;
  readonly policy: Policy;
  readonly domains: Domains;
  readonly adminRevisions: ReadonlyMap<string, number>;
}

export interface RulePage {
  /** Only rules with this in their name, source or summary. */
  readonly filter?: string;
  readonly offset?: number;
  readonly limit?: number;
}

/** A rule's view before its written form, which costs the most, has been made safe to show. */
interface Heading {
  readonly view: RuleView;
  readonly spec?: RuleSpec;
}

const FIXED = { replacesFile: false, editable: false, revision: '0' };

function headingOfWritten(
  { spec, file }: Pick<WrittenRule, 'spec' | 'file'>,
  revision: number | undefined,
  isInFiles: boolean,
): Heading {
  const view: RuleView = {
    name: spec.name,
    source: revision ? 'admin' : 'file',
    file,
    replacesFile: revision !== undefined && isInFiles,
    editable: true,
    revision: `${revision ?? 0}`,
    shadow: spec.shadow ?? false,
    summary: describeRule(spec),
  };
  return { view, spec };
}

function headingOf(rule: Rule, revision: number | undefined, isInFiles: boolean): Heading {
  if (isWritten(rule)) return headingOfWritten(rule, revision, isInFiles);
  return { view: { name: rule.name, source: 'kubernetes', ...FIXED, shadow: false, summary: rule.summary ?? '' } };
}

function* headingsOf(
  { files, policy, domains, adminRevisions }: InForce,
  isWanted: (view: RuleView) => boolean,
): Steps<Heading[]> {
  const inFiles = new Set<string>();
  yield* forEachInSteps(files.rules, ({ name }) => inFiles.add(name));
  const headings: Heading[] = [];
  const add = (heading: Heading): unknown => isWanted(heading.view) && headings.push(heading);
  yield* forEachInSteps(policy.rules, (rule) =>
    add(headingOf(rule, adminRevisions.get(rule.name), inFiles.has(rule.name))),
  );
  yield* forEachInSteps(rulesInDomains(domains), ({ name, shadow, terms }) =>
    add({ view: { name, source: 'domain', ...FIXED, shadow, summary: describeTerms(terms) } }),
  );
  return headings;
}

async function viewOf({ view, spec }: Heading, { identity }: Policy): Promise<RuleView> {
  return spec ? { ...view, ...(await showRuleAside({ spec, apiKeyHeader: identity.apiKeyHeader })) } : view;
}

const jsonOf = async (spec: object): Promise<string> => (await inSlices(jsonInSteps(spec))).join('');

/** Lists and edits rules. */
export class RuleEditor {
  readonly #entries: Entries;
  readonly #inForce: () => Promise<InForce>;
  readonly #log: Log;

  /** `inForce` waits for the changes that are being compiled. */
  constructor(entries: Entries, inForce: () => Promise<InForce>, log: Log) {
    this.#entries = entries;
    this.#inForce = inForce;
    this.#log = log;
  }

  async list({ filter = '', offset = 0, limit = Infinity }: RulePage = {}): Promise<RulesView> {
    const inForce = await this.#inForce();
    const wanted = filter.trim().toLowerCase();
    const found = await inSlices(
      headingsOf(inForce, ({ name, source, summary }) => `${name} ${source} ${summary}`.toLowerCase().includes(wanted)),
    );
    const rules: RuleView[] = [];
    for (const heading of found.slice(offset, offset + limit)) rules.push(await viewOf(heading, inForce.policy));
    return { rules, total: found.length };
  }

  async get(name: string): Promise<RuleView> {
    const inForce = await this.#inForce();
    const [heading] = await inSlices(headingsOf(inForce, (view) => view.name === name));
    if (!heading) throw new NotFound('No rule has this name');
    return viewOf(heading, inForce.policy);
  }

  async put(name: string, body: Body, expected?: number): Promise<RuleView> {
    const spec = await checkAdminRule(name, body, (await this.#inForce()).files);
    const json = await jsonOf(spec);
    const revision = await this.#entries.write(entryOfRule(name), { json }, expected);
    this.#log.info({ rule: name, spec: isSmall(json) ? JSON.parse(json) : describeRule(spec) }, 'Admin: set a rule');
    // The reply is of this write, though another admin's may have replaced it already.
    const { files, policy } = await this.#inForce();
    const isInFiles = files.rules.some((rule) => rule.name === name);
    return viewOf(headingOfWritten({ spec, file: undefined }, revision, isInFiles), policy);
  }

  /** Changes the rule as this replica has it, and only if that is the latest. */
  async setShadow(name: string, shadow: boolean, expected?: number): Promise<RuleView> {
    await this.#entries.sync();
    const { spec, revision } = await this.get(name);
    if (!spec) throw new NotFound('This rule can be changed only at its source');
    return this.put(name, jsonBody(await jsonOf({ ...spec, shadow })), expected ?? Number(revision));
  }

  async delete(name: string, expected?: number): Promise<void> {
    await this.#entries.sync();
    if (!this.#entries.revisionOf(entryOfRule(name)))
      throw new NotFound("No admin rule has this name; a file's rule is removed in its file");
    await this.#entries.write(entryOfRule(name), {}, expected);
    this.#log.info({ rule: name }, 'Admin: deleted a rule');
    await this.#inForce();
  }

  /** The rules of the files and of the admin API as one policy file. */
  async exportYaml(): Promise<Buffer> {
    const { files, policy } = await this.#inForce();
    const { apiKeyHeader, tierOfUser, tierOfApiKey } = files.identity;
    const rules = policy.rules.filter(isWritten).map(({ spec }) => spec);
    return showPolicyAside({ settings: files.settings, callers: { apiKeyHeader, tierOfUser, tierOfApiKey }, rules });
  }
}
