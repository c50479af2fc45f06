import { Checks } from '../../src/api/checks.js';
import { shouldRateLimit } from '../../src/api/grpc/rate-limit-service.js';
import { Engine } from '../../src/engine/engine.js';
import { DomainService } from '../../src/envoy/domain-service.js';
import { requestFromJson, responseToJson } from '../../src/envoy/json.js';
import { readSwitches } from '../../src/envoy/switches.js';
import { VariableReader } from '../../src/envoy/variables.js';
import { parseDocuments } from '../../src/policy/document.js';
import { compileConfiguration } from '../../src/runtime/configuration.js';
import { MemoryStore } from '../../src/store/memory/memory-store.js';
import { NOON } from './engine.js';

/** `a=1,b=2` as a descriptor. */
export const descriptor = (text: string, more: object = {}) => ({
  entries: text.split(',').map((entry) => ({ key: entry.split('=')[0], value: entry.split('=')[1] })),
  ...more,
});

/** Serves domain files whose domain is `d`, at the time `clock.now`. */
export function testDomain(yaml: string, variables: Record<string, string> = {}, algorithm?: string) {
  const clock = { now: NOON };
  const switches = { ...readSwitches(new VariableReader(variables)), algorithm };
  const configuration = compileConfiguration(parseDocuments(yaml, 'd.yaml'), switches);
  const engine = new Engine(configuration.policy, new MemoryStore(() => clock.now));
  const domains = new DomainService(engine, switches);
  domains.domains = configuration.domains;

  async function ask(...written: (string | object)[]) {
    const request = requestFromJson({
      domain: 'd',
      descriptors: written.map((one) => (typeof one === 'string' ? descriptor(one) : one)),
    });
    return JSON.parse(
      JSON.stringify(
        responseToJson((await shouldRateLimit({ checks: new Checks(engine), domains }, request, 1000)).response),
      ),
    );
  }
  /** Such as `OK: OK 2/3, none`: the overall code, then each status's code, remainder and limit. */
  async function brief(...written: (string | object)[]) {
    const { overallCode, statuses } = await ask(...written);
    const each = statuses.map(({ code, currentLimit, limitRemaining = 0 }) =>
      currentLimit
        ? `${code} ${limitRemaining}/${currentLimit.requestsPerUnit ?? 0}`
        : limitRemaining
          ? 'unlimited'
          : 'none',
    );
    return `${overallCode}: ${each.join(', ')}`.replaceAll('OVER_LIMIT', 'OVER');
  }
  return { clock, domains, warnings: configuration.warnings, ask, brief };
}
