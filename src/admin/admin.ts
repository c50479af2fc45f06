import type { Backups } from './backups.js';
import type { DescriptorCounters } from './descriptors.js';
import type { RuleEditor } from './rules.js';
import type { SubjectEditor } from './subjects.js';
import type { Traffic } from './traffic.js';
import type { StatusView } from './views.js';

/** What the admin port serves. */
export interface Admin {
  readonly rules: RuleEditor;
  readonly subjects: SubjectEditor;
  readonly descriptors: DescriptorCounters;
  readonly backups: Backups;
  readonly traffic: Traffic;
  status(): StatusView;
}
