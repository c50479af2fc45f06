import { filterInSteps, inSlices, type Steps } from '../background/steps.js';
import { onThreadIfLarge } from '../background/thread.js';
import type { Engine } from '../engine/engine.js';
import { inForce } from '../engine/settings.js';
import { callerSubject } from '../policy/subject.js';
import { InvalidInput } from '../request/request.js';
import type { Log } from '../telemetry/log.js';
import { type Body, valueIn } from './body.js';
import type { Entries } from './entries.js';
import {
  type Caller,
  callerOf,
  changeOfSetting,
  dropExpired,
  entryOfSetting,
  MAX_SUBJECTS,
  readSetting,
  type SettingName,
  settingsIn,
  summariesOf,
} from './settings.js';
import { type KeySearch, SubjectCounters } from './subject-counters.js';
import type { SubjectKind, SubjectSummary, SubjectsView, SubjectView } from './views.js';

const SUBJECTS_LISTED = 200;

const readSettingAside = onThreadIfLarge('admin/settings.js', readSetting);

/** Shows and changes how one user, API key or address is treated. */
export class SubjectEditor {
  readonly #entries: Entries;
  readonly #engine: Engine;
  readonly #counters: SubjectCounters;
  readonly #log: Log;

  constructor(entries: Entries, engine: Engine, search: KeySearch, log: Log) {
    this.#entries = entries;
    this.#engine = engine;
    this.#counters = new SubjectCounters(engine, search);
    this.#log = log;
  }

  callerOf(kind: SubjectKind, written: string): Caller {
    try {
      return callerOf(kind, written, this.#engine.policy.identity);
    } catch (error) {
      throw new InvalidInput(`${kind}: ${(error as Error).message}`);
    }
  }

  async list(): Promise<SubjectsView> {
    const { settingsTable } = this.#engine;
    await inSlices(dropExpired(settingsTable));
    const subjects: SubjectSummary[] = [];
    for (const summary of summariesOf(settingsTable)) if (subjects.push(summary) === SUBJECTS_LISTED) break;
    return { total: settingsTable.size, subjects };
  }

  /** `givenTier` is for a caller whose tier comes from a header, which Weir cannot know here. */
  async view(caller: Caller, givenTier?: string): Promise<SubjectView> {
    const { kind, id, subject } = caller;
    const tier = givenTier ?? (await inSlices(this.#tierOf(caller)));
    const counters = await this.#counters.usageOf(caller, tier);
    return { kind, id, tier, settings: settingsIn(this.#engine.settingsTable.get(subject)), ...counters };
  }

  async reset(caller: Caller): Promise<SubjectView> {
    await this.#counters.reset(caller, await inSlices(this.#tierOf(caller)));
    this.#log.info({ kind: caller.kind, id: caller.id }, 'Admin: reset a subject');
    return this.view(caller);
  }

  async set(caller: Caller, name: SettingName, body: Body): Promise<SubjectView> {
    const { expiresIn: lifetimeMs, ...setting } = valueIn(await readSettingAside({ name, body }));
    if (name === 'limit') await this.#refuseUselessLimit(caller, setting.rules);
    const { settingsTable } = this.#engine;
    const isFull = (): boolean => settingsTable.size >= MAX_SUBJECTS && !settingsTable.has(caller.subject);
    if (isFull()) await inSlices(dropExpired(settingsTable));
    if (isFull()) throw new InvalidInput(`id: ${MAX_SUBJECTS} subjects have settings already`);

    const expiresAt = lifetimeMs ? Date.now() + lifetimeMs : undefined;
    await this.#entries.write(entryOfSetting(name, caller), changeOfSetting(setting, caller, expiresAt));
    this.#log.info({ kind: caller.kind, id: caller.id, ...setting, expiresAt }, `Admin: set a ${name}`);
    return this.view(caller);
  }

  async unset(caller: Caller, name: SettingName): Promise<SubjectView> {
    await this.#entries.write(entryOfSetting(name, caller), {});
    this.#log.info({ kind: caller.kind, id: caller.id }, `Admin: removed a ${name}`);
    return this.view(caller);
  }

  async #refuseUselessLimit({ kind }: Caller, rules: string[] | undefined): Promise<void> {
    const all = await this.#counters.rulesCounting(kind);
    const counting = all.map((rule) => rule.name);
    if (rules?.every((rule) => counting.includes(rule)) ?? all.some(({ budget }) => !budget?.unit)) return;
    if (!rules && all.length > 0)
      throw new InvalidInput(`rules: every rule by ${kind} has a unit; name the ones to change`);
    const known = counting.length > 0 ? `are ${counting.slice(0, 20).join(', ')}` : 'is none';
    throw new InvalidInput(`rules: a custom limit replaces that of a rule by ${kind}; there ${known}`);
  }

  *#tierOf({ kind, id, subject }: Caller): Steps<string> {
    const { policy, settingsTable } = this.#engine;
    const { tierOfUser, tierOfApiKey } = policy.identity;
    const given = inForce(settingsTable.get(subject)?.tier, Date.now())?.tier;
    if (given || kind === 'ip') return given ?? 'anonymous';
    if (kind === 'user') return tierOfUser.get(id) ?? 'default';
    const [listed] = yield* filterInSteps(tierOfApiKey, ([digest]) => callerSubject(kind, digest) === subject);
    return listed?.[1] ?? 'default';
  }
}
