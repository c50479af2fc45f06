import { type Pages, toPages } from '../background/pages.js';
import { mapsAsObjects } from '../background/text.js';
import { documentOf, isRecord, type PolicyDocument, problemAt, validate } from '../policy/document.js';
import { choice, readAs, section, text } from '../policy/fields.js';
import type { Problem } from '../policy/problem.js';
import type { Scope } from '../policy/scope.js';
import { CALLER_KINDS } from '../policy/subject.js';
import { decodeText } from '../policy/text.js';
import { z } from '../policy/zod.js';
import { parseJson } from '../request/json.js';
import { type Parsed, problemsOf } from './body.js';
import type { Change } from './entries.js';
import { type Caller, callerOf, changeOfSetting, entryOfSetting, SETTING_KEYS, type SettingName } from './settings.js';
import { entryOfRule, type Outline, readRule, scopeOfOutline } from './stored-rules.js';

export const BACKUP_VERSION = 1;
const MAX_PROBLEMS = 20;

export type NamedChange = [entry: string, change: Change];

/** What a backup holds, without the settings that have expired since. */
export interface Backup {
  readonly rules: NamedChange[];
  readonly settings: Pages<NamedChange>;
  readonly settingCount: number;
  /** Those that have a setting. */
  readonly subjects: Pages<string>;
}

/** While it is read, to find what it says twice. */
interface Draft {
  readonly rules: Map<string, Change>;
  readonly settings: Map<string, Change>;
  readonly subjects: string[];
}

const isoTime = z.iso.datetime({ offset: true });

/** Also reads `2030-01-31 12:00:00+0100`, as scripts often write it. A time without a zone is never guessed. */
function parseTime(written: string): number {
  const time = written.replace(' ', 'T').replace(/([+-]\d\d)(\d\d)$/, '$1:$2');
  if (!isoTime.safeParse(time).success) throw new Error('write a time such as 2030-01-31T12:00:00Z');
  return Date.parse(time);
}

const expiresAt = readAs(parseTime).nullish();
const subjectSchema = section({
  kind: choice(CALLER_KINDS),
  id: text,
  settings: section({
    tier: section({ ...SETTING_KEYS.tier, expiresAt }).optional(),
    limit: section({ ...SETTING_KEYS.limit, expiresAt }).optional(),
    block: section({ expiresAt }).optional(),
  }),
});

function listsIn(data: unknown): { rules: unknown[]; subjects: unknown[] } {
  if (!isRecord(data) || !('version' in data)) throw new Error('not a backup of Weir: it has no "version"');
  const { version, rules = [], subjects = [], ...others } = data;
  if (version !== BACKUP_VERSION && version !== `${BACKUP_VERSION}`)
    throw new Error(`this Weir reads only backups of version ${BACKUP_VERSION}`);
  if (!Array.isArray(rules) || !Array.isArray(subjects) || Object.keys(others).length > 0)
    throw new Error('a backup has only "version" and the lists "rules" and "subjects"');
  return { rules, subjects };
}

function addRule(document: PolicyDocument, scope: Scope, { rules }: Draft, problems: Problem[]): void {
  const spec = readRule(document, scope, problems);
  if (!spec) return;
  if (rules.has(entryOfRule(spec.name))) problems.push(problemAt(document, ['name'], 'another rule has this name'));
  rules.set(entryOfRule(spec.name), { json: JSON.stringify(spec, mapsAsObjects) });
}

function addSubject(
  document: PolicyDocument,
  { identity }: Scope,
  { settings, subjects }: Draft,
  problems: Problem[],
): void {
  const written = validate(subjectSchema, document, problems);
  if (!written) return;
  let caller: Caller;
  try {
    caller = callerOf(written.kind, written.id, identity);
  } catch (error) {
    problems.push(problemAt(document, ['id'], (error as Error).message));
    return;
  }
  const live = Object.entries(written.settings).filter(([, setting]) => (setting.expiresAt ?? Infinity) > Date.now());
  for (const [name, { expiresAt, ...setting }] of live) {
    const entry = entryOfSetting(name as SettingName, caller);
    if (settings.has(entry)) problems.push(problemAt(document, ['settings', name], 'is set for this subject already'));
    settings.set(entry, changeOfSetting(setting, caller, expiresAt ?? undefined));
  }
  if (live.length > 0) subjects.push(caller.subject);
}

/** Checks a whole backup, in the chunks in which it arrived. */
export function readBackup({ chunks, outline }: { chunks: Buffer[]; outline: Outline }): Parsed<Backup> {
  let lists: ReturnType<typeof listsIn>;
  try {
    lists = listsIn(parseJson(Buffer.from(decodeText(Buffer.concat(chunks)))));
  } catch (error) {
    return { problems: problemsOf(error) };
  }
  const scope = scopeOfOutline(outline);
  const draft: Draft = { rules: new Map(), settings: new Map(), subjects: [] };
  const problems: Problem[] = [];
  for (const [list, add] of [
    ['rules', addRule],
    ['subjects', addSubject],
  ] as const) {
    for (const [index, item] of lists[list].entries()) {
      const found: Problem[] = [];
      add(documentOf(item), scope, draft, found);
      for (const { key, message } of found) problems.push({ key: `${list}[${index}]${key ? `.${key}` : ''}`, message });
      if (problems.length >= MAX_PROBLEMS) return { problems: problems.slice(0, MAX_PROBLEMS) };
    }
  }
  if (problems.length > 0) return { problems };
  const { rules, settings, subjects } = draft;
  return {
    value: {
      rules: [...rules],
      settings: toPages([...settings]),
      settingCount: settings.size,
      subjects: toPages(subjects),
    },
  };
}
