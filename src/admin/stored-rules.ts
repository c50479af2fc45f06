import { isSmall } from '../background/size.js';
import { atOnce, filterInSteps, forEachInSteps, inSlices, sortInSteps } from '../background/steps.js';
import { onThreadIfLarge } from '../background/thread.js';
import { compileIdentity, type NativePolicy, withWrittenRules } from '../policy/compile.js';
import { isRecord, type PolicyDocument, problemAt, validate } from '../policy/document.js';
import type { Problem } from '../policy/problem.js';
import { redactRule } from '../policy/redact.js';
import { mayHoldRegex } from '../policy/regex.js';
import { compileRule, type WrittenRule } from '../policy/rule.js';
import { type PolicySpec, type RuleSpec, ruleSchema } from '../policy/schema.js';
import type { Scope } from '../policy/scope.js';
import { Ranges } from '../request/ranges.js';
import type { Log } from '../telemetry/log.js';
import { type Body, jsonBody, type Parsed, readBody, valueIn } from './body.js';
import type { Entries } from './entries.js';
import type { Entry } from './entry.js';

const PREFIX = 'rule ';

export const entryOfRule = (name: string): string => PREFIX + name;
export const isRuleEntry = (entry: string): boolean => entry.startsWith(PREFIX);

/** As much of the policy files as an admin rule can refer to, as plain data. */
export interface Outline {
  readonly identity: PolicySpec['identity'];
  readonly signals: readonly string[];
  readonly rangeFiles: readonly string[];
}

/** An admin rule reads no file of its own: not every replica would have it. */
function scopeOf(
  identity: Scope['identity'],
  signals: readonly string[],
  rangeFiles: ReadonlyMap<string, Ranges>,
): Scope {
  return {
    identity,
    signals: new Set(signals),
    *rangesIn(file) {
      yield;
      const known = rangeFiles.get(file);
      if (!known) throw new Error("an admin rule can use only a file that the policy's own files use");
      return known;
    },
  };
}

export function outlineOf({ identity: { apiKeyHeader, ipv6Prefix }, signals, rangeFiles }: NativePolicy): Outline {
  return {
    identity: { apiKeyHeader, ipv6Prefix },
    signals: signals.map(({ name }) => name),
    rangeFiles: [...rangeFiles.keys()],
  };
}

/** Good for finding a rule's problems, but not for enforcing it: its files hold no ranges. */
export function scopeOfOutline({ identity, signals, rangeFiles }: Outline): Scope {
  const noRanges = new Map(rangeFiles.map((file) => [file, atOnce(Ranges.of([]))]));
  return scopeOf(atOnce(compileIdentity(identity)), signals, noRanges);
}

/** Compiles the rule only to add its problems to `problems`, and gives it with its API keys as digests. */
export function readRule(document: PolicyDocument, scope: Scope, problems: Problem[]): RuleSpec | undefined {
  const known = problems.length;
  const spec = validate(ruleSchema, document, problems);
  if (spec) atOnce(compileRule(spec, scope, (path, message) => problems.push(problemAt(document, path, message))));
  return spec && problems.length === known ? redactRule(spec, scope.identity) : undefined;
}

interface Draft {
  readonly name: string;
  readonly body: Body;
  readonly outline: Outline;
}

export function readDraft({ name, body, outline }: Draft): Parsed<RuleSpec> {
  return readBody(body, (written, problems) => {
    const document = { ...written, data: isRecord(written.data) ? { name, ...written.data } : written.data };
    const spec = readRule(document, scopeOfOutline(outline), problems);
    if (spec && spec.name !== name)
      problems.push(problemAt(document, ['name'], `must be "${name}", as in the address`));
    return spec;
  });
}

const isQuick = (draft: Draft): boolean => isSmall(draft) && !mayHoldRegex(draft.body.bytes.toString());
const readDraftAside = onThreadIfLarge('admin/stored-rules.js', readDraft, isQuick);

/** Throws the problems that the rule has beside these files. */
export async function checkAdminRule(name: string, body: Body, files: NativePolicy): Promise<RuleSpec> {
  return valueIn(await readDraftAside({ name, body, outline: outlineOf(files) }));
}

/** The policy of the files, with each admin rule in the place of the file's of that name, or else at the end. */
export interface WithAdminRules {
  readonly policy: NativePolicy;
  /** Of each admin rule, as it was when this was compiled. */
  readonly revisions: ReadonlyMap<string, number>;
  /** Admin rules that do not fit the files, and so are not in force. */
  readonly rejected: number;
}

/** Compiles the rules of the admin API: each one once, for as long as it and the files stay the same. */
export class StoredRules {
  readonly #entries: Entries;
  readonly #log: Log;
  readonly #compiled = new WeakMap<NativePolicy, WeakMap<Entry, WrittenRule | undefined>>();

  constructor(entries: Entries, log: Log) {
    this.#entries = entries;
    this.#log = log;
  }

  async addTo(files: NativePolicy): Promise<WithAdminRules> {
    const stored = await inSlices(filterInSteps(this.#entries.all, ([entry, { json }]) => isRuleEntry(entry) && json));
    const revisions = new Map<string, number>();
    if (stored.length === 0) return { policy: files, revisions, rejected: 0 };

    const compiled = this.#compiled.get(files) ?? new WeakMap();
    this.#compiled.set(files, compiled);
    const rules = new Map<string, WrittenRule>();
    await inSlices(forEachInSteps(files.rules, (rule) => rules.set(rule.name, rule)));
    let rejected = 0;
    for (const [key, entry] of await inSlices(sortInSteps(stored, ([a], [b]) => (a < b ? -1 : 1)))) {
      const name = key.slice(PREFIX.length);
      if (!compiled.has(entry)) compiled.set(entry, await this.#compile(name, entry, files));
      const rule = compiled.get(entry);
      if (rule) rules.set(name, rule);
      else rejected++;
      revisions.set(name, entry.revision);
    }
    return { policy: await inSlices(withWrittenRules(files, [...rules.values()])), revisions, rejected };
  }

  async #compile(name: string, { json }: Entry, files: NativePolicy): Promise<WrittenRule | undefined> {
    try {
      const spec = await checkAdminRule(name, jsonBody(json!), files);
      return await inSlices(
        compileRule(spec, scopeOf(files.identity, outlineOf(files).signals, files.rangeFiles), () => {}),
      );
    } catch (error) {
      this.#log.error({ rule: name }, `An admin rule is not in force: ${(error as Error).message}`);
      return undefined;
    }
  }
}
