// What the admin API replies with. Types only, since the dashboard reads them too.

export interface StatusView {
  version: string;
  store: {
    kind: 'memory' | 'redis';
    processes: number;
    pendingWriteBack: number;
    troubles: { node: string; reason: string }[];
  };
  policy: { rules: number; stale: boolean };
  /** Set where the domains come over xDS. */
  xds?: {
    server: string;
    /** Why there is no stream. */
    trouble?: string;
    /** Of the configuration that is in force. */
    version?: string;
    /** Why the latest configuration is not. */
    refusal?: string;
  };
  services: {
    name: string;
    admittedShare: number;
    shadow: boolean;
    state: 'open' | 'braking' | 'cutting' | 'restoring' | 'blind';
  }[];
  signals: { name: string; raised: boolean; multiply: number }[];
}

export interface Series {
  allowed: number[];
  denied: number[];
  shadowDenied: number[];
}

export type SubjectKind = 'user' | 'apiKey' | 'ip';

export interface LimitedView {
  rule: string;
  subject: string;
  denied: number;
  shadow: boolean;
  lookup?: { kind: SubjectKind; id: string };
  /** Set for a descriptor's counter. */
  domain?: string;
}

export interface TrafficView {
  stepMs: number;
  /** The start of each step, oldest first. The last is still filling. */
  times: number[];
  total: Series;
  rules: Record<string, Series>;
  limited: LimitedView[];
}

export interface RuleView {
  name: string;
  source: 'file' | 'admin' | 'kubernetes' | 'domain';
  file?: string;
  replacesFile: boolean;
  editable: boolean;
  /** For If-Match: "0" unless the rule is an admin one. */
  revision: string;
  shadow: boolean;
  summary: string;
  yaml?: string;
  spec?: object;
}

export interface RulesView {
  rules: RuleView[];
  /** How many rules fit the filter, on all pages. */
  total: number;
}

export interface SettingsView {
  tier?: { tier: string; expiresAt?: string };
  limit?: { limit: string | object; rules?: string[]; expiresAt?: string };
  block?: { expiresAt?: string };
}

export interface UsageView {
  rule: string;
  subject: string;
  description: string;
  unit?: string;
  limit: number;
  used: number;
  remaining: number;
  resetMs: number;
}

export interface SubjectSummary {
  kind: SubjectKind;
  id: string;
  settings: SettingsView;
}

export interface SubjectView extends SubjectSummary {
  tier: string;
  usage: UsageView[];
  degraded: boolean;
  /** Redis has no SCAN, so counters of rules with several `by` attributes are missing. */
  combinationsHidden?: true;
}

export interface DescriptorView {
  domain: string;
  subject: string;
  /** Absent if no rule matches, as for a descriptor that brings its own limit. */
  rule?: string;
  usage: UsageView[];
  /** Counters under limits that calls brought with them, or that the rule once had. Their sizes are not stored. */
  otherUsage: { per: string; used: number }[];
  degraded: boolean;
}

export interface SubjectsView {
  total: number;
  subjects: SubjectSummary[];
}

/** What a backup held, and how many of those differed from what was in force. */
export interface RestoredView {
  rules: number;
  settings: number;
  changed: number;
}

export interface ErrorView {
  error: string;
  message: string;
  problems?: { line?: number; key?: string; message: string }[];
}
