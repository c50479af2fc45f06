import { type Pages, readPages, toPages } from '../background/pages.js';
import { filterInSteps, inSlices } from '../background/steps.js';
import { chunksInSteps } from '../background/text.js';
import { onThreadIfLarge } from '../background/thread.js';
import type { SettingsTable } from '../engine/settings.js';
import { InvalidInput } from '../request/request.js';
import { Unavailable } from '../store/store.js';
import type { Log } from '../telemetry/log.js';
import { BACKUP_VERSION, type NamedChange, readBackup } from './backup-reader.js';
import { valueIn } from './body.js';
import type { Entries } from './entries.js';
import type { InForce } from './rules.js';
import { dropExpired, MAX_SUBJECTS, summariesOf } from './settings.js';
import { isRuleEntry, outlineOf } from './stored-rules.js';
import type { RestoredView } from './views.js';

const readBackupAside = onThreadIfLarge('admin/backup-reader.js', readBackup);

/** A line for each item, so that two backups can be compared. */
function* listed<Item>(items: Iterable<Item>, toJson: (item: Item) => string): Generator<string> {
  let separator = '\n';
  for (const item of items) {
    yield separator + toJson(item);
    separator = ',\n';
  }
}

/** All that the admin API has set, as one document. */
export class Backups {
  readonly #entries: Entries;
  readonly #settingsTable: SettingsTable;
  readonly #inForce: () => Promise<InForce>;
  readonly #log: Log;

  constructor(entries: Entries, settingsTable: SettingsTable, inForce: () => Promise<InForce>, log: Log) {
    this.#entries = entries;
    this.#settingsTable = settingsTable;
    this.#inForce = inForce;
    this.#log = log;
  }

  /** Throws `Unavailable` without Redis: this process's own copy may be out of date, or empty. */
  async make(): Promise<Buffer[]> {
    await this.#catchUp();
    const rules = await inSlices(filterInSteps(this.#entries.all, ([name, { json }]) => isRuleEntry(name) && json));
    return inSlices(chunksInSteps(this.#parts(rules.map(([, { json }]) => json!))));
  }

  /** Writes only the entries that differ from those in force, so that a repeat changes no revision. */
  async restore(chunks: Buffer[]): Promise<RestoredView> {
    const { rules, settings, settingCount, subjects } = valueIn(
      await readBackupAside({ chunks, outline: outlineOf((await this.#inForce()).files) }),
    );
    await this.#catchUp();
    const isNew = (subject: string): boolean => !this.#settingsTable.has(subject);
    let total = this.#settingsTable.size;
    for (const page of readPages(subjects)) total += (await inSlices(filterInSteps(page, isNew))).length;
    if (total > MAX_SUBJECTS)
      throw new InvalidInput(`subjects: ${total} would have settings, and only ${MAX_SUBJECTS} may`);

    // All are compared before any is written, so an entry that matched keeps a change that is made meanwhile.
    const differing = [await this.#differing(rules)];
    for (const page of readPages(settings)) differing.push(await this.#differing(page));
    let changed = 0;
    for (const page of readPages(differing.flat())) {
      await this.#entries.writeAll(page).catch((error) => {
        throw error instanceof Unavailable ? new Unavailable(error.message, true) : error;
      });
      changed += page.length;
    }
    await this.#inForce();
    const restored = { rules: rules.length, settings: settingCount, changed };
    this.#log.info(restored, 'Admin: restored a backup');
    return restored;
  }

  async #differing(wanted: NamedChange[]): Promise<Pages<NamedChange>> {
    const differs = ([name, { json, expiresAt }]: NamedChange): boolean => {
      const entry = this.#entries.all.get(name);
      return entry?.json !== json || entry?.expiresAt !== expiresAt;
    };
    return toPages(await inSlices(filterInSteps(wanted, differs)));
  }

  async #catchUp(): Promise<void> {
    await this.#entries.sync();
    await inSlices(dropExpired(this.#settingsTable));
  }

  *#parts(rules: string[]): Generator<string> {
    yield `{"version":${BACKUP_VERSION},"rules":[`;
    yield* listed(rules, String);
    yield '\n],"subjects":[';
    yield* listed(summariesOf(this.#settingsTable), (summary) => JSON.stringify(summary));
    yield '\n]}\n';
  }
}
