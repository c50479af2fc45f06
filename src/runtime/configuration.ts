import { compileDomains, type Domains, isDomainFile, rulesIn } from '../envoy/domain.js';
import { DEFAULT_SWITCHES, type Switches } from '../envoy/switches.js';
import { isKubernetesFile, type Manifest, manifestsIn } from '../kubernetes/manifest.js';
import { SmiRules } from '../kubernetes/rules.js';
import { Workloads } from '../kubernetes/workloads.js';
import { compilePolicy, type NativePolicy } from '../policy/compile.js';
import type { PolicyDocument } from '../policy/document.js';
import { type Policy, withRules } from '../policy/policy.js';
import { PolicyError, type Problem } from '../policy/problem.js';

/** Everything that the policy files hold, whichever format each is in. */
export interface Configuration {
  /** Weir's own format. */
  readonly native: NativePolicy;
  readonly manifests: readonly Manifest[];
  /** The two together, with no cluster behind the manifests. */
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
  const native = compilePolicy(
    documents.filter((document) => !isDomainFile(document) && !isKubernetesFile(document)),
    problems,
  );
  const domains = compileDomains(documents.filter(isDomainFile), switches, problems, warnings);
  const manifests = documents.filter(isKubernetesFile).flatMap((document) => manifestsIn(document, warnings));
  const policy = withRules(
    native,
    new SmiRules(manifests, new Workloads(), (_manifest, problem) => problems.push(problem)),
  );
  if (problems.length > 0) throw new PolicyError(problems);
  return { native, manifests, policy, domains, warnings };
}

export function ruleNames(policy: Policy, domains: Domains): Set<string> {
  const inDomains = [...domains.values()].flatMap((root) => [...rulesIn(root)]);
  return new Set([...policy.rules, ...policy.services, ...inDomains].map(({ name }) => name));
}
