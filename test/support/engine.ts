import { Checks } from '../../src/api/checks.js';
import { toResult } from '../../src/api/limiter.js';
import { Engine } from '../../src/engine/engine.js';
import { documentOf, parseDocuments } from '../../src/policy/document.js';
import { compileConfiguration } from '../../src/runtime/configuration.js';
import { MemoryStore } from '../../src/store/memory/memory-store.js';
import type { Clock, Store } from '../../src/store/store.js';

export const NOON = Date.UTC(2031, 0, 15, 12);

/** From YAML text, or from the object that it would hold. */
export function policyOf(written: string | object) {
  return compileConfiguration(
    typeof written === 'string' ? parseDocuments(written, 'policy.yaml') : [documentOf(written)],
  ).policy;
}

/** An engine whose time is `clock.now`. */
export function testEngine(policy: string | object, createStore = (clock: Clock): Store => new MemoryStore(clock)) {
  const clock = { now: NOON };
  const now = () => clock.now;
  const engine = new Engine(policyOf(policy), createStore(now), undefined, now);
  const checks = new Checks(engine);
  const check = async (input: object = {}) => toResult(checks, await checks.check(input));
  return {
    clock,
    engine,
    checks,
    check,
    adjust: async (input: object) => toResult(checks, await checks.adjust(input)),
    /** How many of so many simultaneous checks pass. */
    passing: (count: number, input: object = {}) => countAllowed(count, () => check(input)),
    /** The names of the rules that apply. */
    applying: async (input: object) => (await check({ ...input, dryRun: true })).limits.map(({ rule }) => rule),
    reload(changed: string | object) {
      engine.policy = policyOf(changed);
    },
  };
}

export async function countAllowed(count: number, send: (index: number) => Promise<{ allowed: boolean }>) {
  const replies = await Promise.all(Array.from({ length: count }, (_, index) => send(index)));
  return replies.filter(({ allowed }) => allowed).length;
}

export const oneRule = (limit: unknown, more: object = {}) => ({ rules: [{ name: 'rule', limit, ...more }] });
