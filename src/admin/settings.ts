import { forEachInSteps, type Steps } from '../background/steps.js';
import { inForce, type Settings, type SettingsTable } from '../engine/settings.js';
import { validate } from '../policy/document.js';
import { readAs, section, text } from '../policy/fields.js';
import { limitSchema } from '../policy/limit.js';
import { parseDurationMs } from '../policy/rate.js';
import { callerIn, callerSubject, parseValue } from '../policy/subject.js';
import { z } from '../policy/zod.js';
import type { Identity } from '../request/request.js';
import { type Body, type Parsed, readBody } from './body.js';
import type { Change, Entries } from './entries.js';
import type { SettingsView, SubjectKind, SubjectSummary } from './views.js';

// A subject's tier, custom limit and block: each is an entry named `SETTING SUBJECT`.

export const MAX_SUBJECTS = 200_000;

/** The keys of each setting, apart from when it expires. */
export const SETTING_KEYS = {
  tier: { tier: text.max(200) },
  limit: { limit: limitSchema, rules: z.array(text).min(1, 'is an empty list').optional() },
  block: {},
};

export type SettingName = keyof typeof SETTING_KEYS;
export const SETTING_NAMES = Object.keys(SETTING_KEYS) as SettingName[];

const expiresIn = readAs(parseDurationMs).nullish();
const SCHEMAS = new Map<string, z.ZodType<object>>(
  SETTING_NAMES.map((name) => [name, section({ ...SETTING_KEYS[name], expiresIn })]),
);

export function readSetting({
  name,
  body,
}: {
  name: SettingName;
  body: Body;
}): Parsed<{ expiresIn?: number | null; rules?: string[] }> {
  return readBody(body, (document, problems) => validate(SCHEMAS.get(name)!, document, problems));
}

export interface Caller {
  readonly kind: SubjectKind;
  /** Safe to show: for an API key, the start of its digest. */
  readonly id: string;
  readonly subject: string;
}

/** Throws the reason if `written` names no such caller. */
export function callerOf(kind: SubjectKind, written: string, identity: Identity): Caller {
  // The dashboard and backups know a key only by the start of its digest, as Redis does.
  const short = kind === 'apiKey' ? /^sha256:([0-9a-f]{24})$/.exec(written)?.[1] : undefined;
  const subject = callerSubject(kind, short ?? parseValue(kind, written, identity));
  return { kind, id: callerIn(subject)?.id ?? written, subject };
}

export const entryOfSetting = (name: SettingName, { subject }: Caller): string => `${name} ${subject}`;

export const changeOfSetting = (setting: object, { id }: Caller, expiresAt: number | undefined): Change => ({
  json: JSON.stringify({ ...setting, id }),
  expiresAt,
});

/** Keeps the engine's table in step with one entry. */
export function applySetting(settingsTable: SettingsTable, entries: Entries, name: string): void {
  const [setting, subject] = name.split(' ') as [SettingName, string];
  const { json, expiresAt } = entries.all.get(name) ?? {};
  const settings = { ...settingsTable.get(subject), [setting]: json && { ...JSON.parse(json), expiresAt } } as Settings;
  if (hasSettingInForce(settings)) settingsTable.set(subject, settings);
  else settingsTable.delete(subject);
}

const hasSettingInForce = (settings: Settings): boolean =>
  Object.values(settings).some((setting) => inForce(setting, Date.now()));

export function dropExpired(settingsTable: SettingsTable): Steps {
  return forEachInSteps(
    settingsTable,
    ([subject, settings]) => hasSettingInForce(settings) || settingsTable.delete(subject),
  );
}

/** Always in the same order, so that a subject has the same line in every backup. */
export function settingsIn(settings: Settings = {}): SettingsView {
  const names = SETTING_NAMES.filter((name) => inForce(settings[name], Date.now()));
  return Object.fromEntries(
    names.map((name) => {
      const { id: _id, expiresAt, ...rest } = settings[name] as { id?: string; expiresAt?: number };
      return [name, { ...rest, expiresAt: expiresAt && new Date(expiresAt).toISOString() }];
    }),
  );
}

export function* summariesOf(settingsTable: SettingsTable): Generator<SubjectSummary> {
  for (const [subject, settings] of settingsTable) {
    const { id } = Object.values(settings).find(Boolean) as { id: string };
    yield { kind: callerIn(subject)?.kind ?? 'user', id, settings: settingsIn(settings) };
  }
}
