import { createHash } from 'node:crypto';
import type { InForce } from '../admin/rules.js';
import type { StoredRules } from '../admin/stored-rules.js';
import { oneAtATime } from '../background/one-at-a-time.js';
import { forEachInSteps, inSlices, type Steps } from '../background/steps.js';
import { type Domains, rulesInDomains } from '../envoy/domain.js';
import type { Manifest } from '../kubernetes/manifest.js';
import { type Reject, SmiRules } from '../kubernetes/rules.js';
import { Workloads } from '../kubernetes/workloads.js';
import type { NativePolicy } from '../policy/compile.js';
import { describeRule, describeTerms } from '../policy/describe.js';
import { withRules } from '../policy/policy.js';
import { type Configuration, ruleNames } from './configuration.js';

/** Everything that decides checks, from every source of rules. */
export interface Enforced extends InForce {
  readonly ruleNames: ReadonlySet<string>;
  /** Of the names and limits of the files' rules. */
  readonly filesDigest: string;
  readonly rejectedAdminRules: number;
  /** It can grow, since some conflicts show only in traffic. */
  readonly rejectedResources: ReadonlySet<Manifest>;
}

function* digestOfRules({ rules }: NativePolicy, domains: Domains): Steps<string> {
  const hash = createHash('sha256');
  yield* forEachInSteps(rules, ({ spec }) => hash.update(`${spec.name} ${describeRule(spec)}\n`));
  yield* forEachInSteps(rulesInDomains(domains), ({ name, terms }) => hash.update(`${name} ${describeTerms(terms)}\n`));
  return hash.digest('hex');
}

/** Joins the rules of the files, the admin API, the cluster and xDS. Checks go on under the old rules until the new are whole. */
export class Enforcer {
  readonly workloads = new Workloads();
  cluster: { readonly manifests: readonly Manifest[]; readonly reject: Reject } | undefined;
  /** From an xDS server. They take the place of the files' domains. */
  streamedDomains: Domains | undefined;
  current: Enforced;
  readonly #files: () => Configuration;
  readonly #storedRules: StoredRules;
  readonly #swapIn: (enforced: Enforced) => void;
  readonly #joinAgain = oneAtATime(() => this.#join());
  #latest = Promise.resolve();

  constructor(files: () => Configuration, storedRules: StoredRules, swapIn: (enforced: Enforced) => void) {
    this.#files = files;
    this.#storedRules = storedRules;
    this.#swapIn = swapIn;
    const { native, policy, domains } = files();
    const none = { adminRevisions: new Map(), rejectedAdminRules: 0, rejectedResources: new Set<Manifest>() };
    this.current = { files: native, policy, domains, ruleNames: new Set(), filesDigest: '', ...none };
  }

  /** To be called when a source has changed. Resolves once that change is in force. */
  update(): Promise<void> {
    this.#latest = this.#joinAgain();
    return this.#latest;
  }

  /** What is in force once the changes so far are. */
  async settled(): Promise<Enforced> {
    await this.#latest;
    return this.current;
  }

  async #join(): Promise<void> {
    const { native, manifests, domains: fileDomains } = this.#files();
    const { cluster, streamedDomains: domains = fileDomains } = this;
    const admin = await this.#storedRules.addTo(native);
    const rejectedResources = new Set<Manifest>();
    const smi = await inSlices(
      SmiRules.of(manifests.concat(cluster?.manifests ?? []), this.workloads, (manifest, problem) => {
        rejectedResources.add(manifest);
        cluster?.reject(manifest, problem);
      }),
    );
    const policy = withRules(admin.policy, smi);
    this.current = {
      files: native,
      policy,
      domains,
      adminRevisions: admin.revisions,
      ruleNames: await inSlices(ruleNames(policy, domains)),
      filesDigest: await inSlices(digestOfRules(native, fileDomains)),
      rejectedAdminRules: admin.rejected,
      rejectedResources,
    };
    this.#swapIn(this.current);
  }
}
