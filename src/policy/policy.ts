import type { Identity, Request } from '../request/request.js';
import type { Claim, Terms } from '../store/store.js';
import type { Budget } from './budget.js';
import type { Match } from './match.js';
import type { ProtectedService, Signal } from './protection.js';

/** What replies and metrics know of a rule. */
export interface RuleLabel {
  readonly name: string;
  readonly status: number;
  readonly error?: string;
  readonly message?: string;
  readonly localBurst?: Terms;
  /** The signal that tightens it. */
  readonly signal?: string;
  readonly budget?: Budget;
  /** Set for a rule of an envoyproxy/ratelimit domain. */
  readonly domain?: string;
}

export interface Rule extends RuleLabel {
  readonly group?: string;
  /** Its limits in words, where it has no written form to show. */
  readonly summary?: string;
  /** The rule's claim on a request, or the reason that it has none. With a unit, its cost is left at 0. */
  claim(request: Request, cost: number): RuleClaim | string;
}

/** A claim with no limits is an `unlimited` one: it takes its group's turn and costs nothing. */
export interface RuleClaim extends Claim {
  readonly rule: RuleLabel;
  readonly subject: string;
}

export interface HeaderStyle {
  readonly reset?: 'epoch' | 'delta';
  readonly ietf?: 'draft-10';
}

export interface RuleSet {
  readonly rules: readonly Rule[];
  /** The rules that may apply to a request, in order. */
  candidates(request: Request): readonly Rule[];
}

/** Everything that a check needs, compiled once and never changed. */
export interface Policy extends RuleSet {
  readonly identity: Identity;
  readonly headers: HeaderStyle;
  readonly exempt: readonly Match[];
  readonly signals: readonly Signal[];
  readonly services: readonly ProtectedService[];
}

export function withRules(policy: Policy, more: RuleSet): Policy {
  if (more.rules.length === 0) return policy;
  const candidates = (request: Request): Rule[] => policy.candidates(request).concat(more.candidates(request));
  return { ...policy, rules: [...policy.rules, ...more.rules], candidates };
}

export const ruleNameIn = (stem: string): string => stem.slice(stem.indexOf('}') + 2, -1);

/** What follows the subject in each of a rule's stems. Joined, since V8 would keep a sum of strings in pieces. */
export const stemEndOf = (ruleName: string): string => ['}:', ruleName, ':'].join('');

/** The subject is the hash tag, so that Redis Cluster keeps all its counters in one slot. */
export const stemWith = (subject: string, stemEnd: string): string => `{${subject}${stemEnd}`;

export const stemOf = (subject: string, ruleName: string): string => stemWith(subject, stemEndOf(ruleName));
