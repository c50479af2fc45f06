import type {
  DescriptorView,
  RestoredView,
  RulesView,
  RuleView,
  SettingsView,
  StatusView,
  SubjectKind,
  SubjectsView,
  SubjectView,
  TrafficView,
} from '../admin/views.js';
import { request } from './request.js';

export interface SubjectName {
  kind: SubjectKind;
  id: string;
}

export type DescriptorName = Record<'domain' | 'rule' | 'subject', string>;

export type SettingName = keyof SettingsView;

/** The part of a check's reply that the playground shows. */
export interface CheckResult {
  allowed: boolean;
  status: number;
  headers: Record<string, string>;
  rule?: string;
  error?: string;
  message?: string;
  degraded: boolean;
  limits: { rule: string; allowed: boolean; shadow?: true }[];
}

export const RULES_A_PAGE = 100;

/** For calls whose work grows with the number of settings or counters. */
const LONG_TIMEOUT_MS = 300_000;

export interface RulePage {
  filter: string;
  offset: number;
}

type Revised = Pick<RuleView, 'name' | 'revision'>;

export const api = {
  status: (token?: string) => request<StatusView>('GET', ['status'], { token }),
  traffic: (seconds: number) => request<TrafficView>('GET', ['traffic'], { query: `?seconds=${seconds}` }),
  policy: () => request<string>('GET', ['policy']),
  check: (body: object) => request<CheckResult>('POST', ['check'], { body }),

  rules: (page: RulePage) =>
    request<RulesView>('GET', ['rules'], {
      query: `?filter=${encodeURIComponent(page.filter.toWellFormed())}&offset=${page.offset}&limit=${RULES_A_PAGE}`,
    }),
  rule: (name: string) => request<RuleView>('GET', ['rules', name]),
  putRule: ({ name, revision }: Revised, body: string | object) =>
    request<RuleView>('PUT', ['rules', name], { body, revision }),
  setShadow: ({ name, revision }: Revised, shadow: boolean) =>
    request<RuleView>('PATCH', ['rules', name], { body: { shadow }, revision }),
  deleteRule: ({ name, revision }: Revised) => request<unknown>('DELETE', ['rules', name], { revision }),

  subjects: () => request<SubjectsView>('GET', ['subjects']),
  subject: ({ kind, id }: SubjectName) => request<SubjectView>('GET', ['subjects', kind, id]),
  reset: ({ kind, id }: SubjectName) =>
    request<SubjectView>('POST', ['subjects', kind, id, 'reset'], { timeoutMs: LONG_TIMEOUT_MS }),
  putSetting: ({ kind, id }: SubjectName, setting: SettingName, body: object) =>
    request<SubjectView>('PUT', ['subjects', kind, id, setting], { body }),
  deleteSetting: ({ kind, id }: SubjectName, setting: SettingName) =>
    request<SubjectView>('DELETE', ['subjects', kind, id, setting]),

  descriptor: (name: DescriptorName) =>
    request<DescriptorView>('GET', ['descriptor'], { query: `?${new URLSearchParams(name)}` }),
  resetDescriptor: (name: DescriptorName) =>
    request<DescriptorView>('POST', ['descriptor', 'reset'], { query: `?${new URLSearchParams(name)}` }),

  backup: () => request<Blob>('GET', ['backup'], { asFile: true, timeoutMs: LONG_TIMEOUT_MS }),
  restore: (file: Blob) => request<RestoredView>('POST', ['backup'], { body: file, timeoutMs: LONG_TIMEOUT_MS }),
};
