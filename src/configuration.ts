import { compileDomains, type Domains, isDomainFile, rulesIn } from './envoy/domain.js';
import { DEFAULT_SWITCHES, type Switches } from './envoy/switches.js';
import { compilePolicy } from './policy/compile.js';
import type { PolicyDocument } from './policy/document.js';
import type { Policy } from './policy/policy.js';
import { PolicyError, type Problem } from './policy/problem.js';

/** Everything that the policy files hold, whichever format each is in. */
export interface Configuration {
  readonly policy: Policy;
  readonly domains: Domains;
  readonly warnings: readonly Problem[];
}

/** Throws every problem that the documents have. */
export function compileConfiguration(
  documents: readonly PolicyDocument[],
  switches: Switches = DEFAULT_SWITCHES,
): Configuration {
  const problems: Problem[] = [];
  const warnings: Problem[] = [];
  const policy = compilePolicy(
    documents.filter((document) => !isDomainFile(document)),
    problems,
  );
  const domains = compileDomains(documents.filter(isDomainFile), switches, problems, warnings);
  if (problems.length > 0) throw new PolicyError(problems);
  return { policy, domains, warnings };
}

export function ruleNames({ policy, domains }: Configuration): Set<string> {
  const inDomains = [...domains.values()].flatMap((root) => [...rulesIn(root)]);
  return new Set([...policy.rules, ...inDomains].map(({ name }) => name));
}
