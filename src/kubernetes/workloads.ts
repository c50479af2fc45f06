import { LargeMap, smallHashOf } from '../background/large-map.js';
import { parseAddress } from '../request/address.js';
import { type ApiObject, referenceOf, referenceTo, WORKLOAD_KINDS } from './objects.js';
import { digestLabels, type LabelDigests, type Service, ServiceIndex } from './service-index.js';

export interface PodObject extends ApiObject {
  readonly spec?: { hostNetwork?: boolean };
  readonly status?: { phase?: string; podIP?: string; podIPs?: { ip: string }[] };
}

export interface ServiceObject extends ApiObject {
  readonly spec?: { selector?: Record<string, string>; clusterIP?: string; clusterIPs?: string[] };
}

/** Every name that something answers to. A Pod's own comes first. */
export type Names = readonly string[];

/** A cluster may have 150,000 of these, so each is kept small. */
export interface Pod {
  readonly reference: string;
  readonly createdMs: number;
  readonly address: string | undefined;
  /** On a dual-stack cluster, the one of the other IP family. */
  readonly secondAddress: string | undefined;
  readonly labels: LabelDigests;
  readonly owner: string | undefined;
  /** Worked out on first use. They hold while `namesEpoch` is the epoch of `Workloads`. */
  names: Names | undefined;
  namesEpoch: number;
}

export interface ReplicaSet {
  readonly reference: string;
  readonly owner: string | undefined;
}

/** Replicas come one after another in a list or a rollout, so a short memory finds nearly every repeat. */
const recentTexts = new Array<string>(1024);

/** An equal string that is already in memory, if there is one. It goes by hash for the reason that `LargeMap` does. */
function shared(text: string): string {
  const place = Math.abs(smallHashOf(text)) % recentTexts.length;
  if (recentTexts[place] !== text) recentTexts[place] = text;
  return recentTexts[place];
}

const canonical = (addresses: (string | undefined)[]): string[] => [
  ...new Set(addresses.flatMap((text) => parseAddress(text ?? '')?.text ?? [])),
];

function controllerOf({ metadata }: ApiObject): string | undefined {
  const owner = metadata.ownerReferences?.find(({ controller }) => controller);
  return owner && shared(referenceTo(owner.kind, metadata.namespace, owner.name));
}

/** A Pod on the host's network has no address of its own, and a finished one has given its address back. */
export function toPod(object: PodObject): Pod {
  const { metadata, spec, status } = object;
  const addressless = spec?.hostNetwork || status?.phase === 'Succeeded' || status?.phase === 'Failed';
  const written = addressless ? [] : [status?.podIP, ...(status?.podIPs ?? []).map(({ ip }) => ip)];
  const [address, secondAddress] = canonical(written);
  return {
    reference: referenceOf('Pod', object),
    createdMs: Date.parse(metadata.creationTimestamp ?? '') || 0,
    address,
    secondAddress,
    labels: shared(digestLabels(metadata.namespace, metadata.labels ?? {})),
    owner: controllerOf(object),
    names: undefined,
    namesEpoch: 0,
  };
}

/** Whether two versions of one Pod are alike in all that is kept. */
export const isSamePod = (one: Pod, other: Pod): boolean =>
  one.createdMs === other.createdMs &&
  one.labels === other.labels &&
  one.owner === other.owner &&
  one.address === other.address &&
  one.secondAddress === other.secondAddress;

const addressesOf = ({ address, secondAddress }: Pod): string[] =>
  [address, secondAddress].filter((text) => text !== undefined);

export function toService(object: ServiceObject): Service {
  const { metadata, spec } = object;
  const addresses = canonical([spec?.clusterIP, ...(spec?.clusterIPs ?? [])]);
  return {
    reference: referenceOf('Service', object),
    addresses,
    selector: digestLabels(metadata.namespace, spec?.selector ?? {}),
  };
}

export const toReplicaSet = (object: ApiObject): ReplicaSet => ({
  reference: referenceOf('ReplicaSet', object),
  owner: controllerOf(object),
});

const KINDS = new Map(WORKLOAD_KINDS.map((kind) => [kind.toLowerCase(), kind]));

/** Tells which workloads an address, a host or a name stands for. With no cluster behind it, only names do. */
export class Workloads {
  readonly #pods = new LargeMap<Pod>();
  /** The newest Pod at each address. */
  readonly #podAt = new LargeMap<Pod>();
  /** Addresses are reused, so for a moment older Pods may have one too. */
  readonly #olderPodsAt = new Map<string, Pod[]>();
  readonly #serviceAt = new Map<string, Service>();
  readonly #services = new ServiceIndex();
  readonly #ownerOf = new LargeMap<string>();
  /** Goes up when a Service or a ReplicaSet changes, which outdates the names that Pods remember. */
  #epoch = 0;

  podChanged(old: Pod | undefined, pod: Pod | undefined): void {
    if (old) {
      this.#pods.delete(old.reference);
      for (const address of addressesOf(old))
        this.#setPodsAt(
          address,
          this.#podsAt(address).filter((other) => other !== old),
        );
    }
    if (pod) {
      this.#pods.set(pod.reference, pod);
      for (const address of addressesOf(pod)) this.#setPodsAt(address, [pod, ...this.#podsAt(address)]);
    }
  }

  serviceChanged(old: Service | undefined, service: Service | undefined): void {
    if (old) this.#services.delete(old);
    for (const address of old?.addresses ?? [])
      if (this.#serviceAt.get(address) === old) this.#serviceAt.delete(address);
    if (service) this.#services.add(service);
    for (const address of service?.addresses ?? []) this.#serviceAt.set(address, service!);
    this.#epoch++;
  }

  replicaSetChanged(old: ReplicaSet | undefined, replicaSet: ReplicaSet | undefined): void {
    if (old) this.#ownerOf.delete(old.reference);
    if (replicaSet?.owner) this.#ownerOf.set(replicaSet.reference, replicaSet.owner);
    this.#epoch++;
  }

  at(written: string | undefined): Names | undefined {
    const address = (written && parseAddress(written)?.text) ?? '';
    const pod = this.#podAt.get(address);
    const service = pod ? undefined : this.#serviceAt.get(address);
    return pod ? this.#namesOf(pod) : service && [service.reference];
  }

  /** Reads `Deployment/default/client-v1`, with the kind in any case. */
  named(written: string): Names {
    const slash = written.indexOf('/');
    const reference = `${KINDS.get(written.slice(0, slash).toLowerCase())}${written.slice(slash)}`;
    const pod = this.#pods.get(reference);
    return pod ? this.#namesOf(pod) : [reference];
  }

  /** Reads a ClusterIP, `name`, `name.namespace`, or `name.namespace.svc` with any domain. */
  behindHost(host: string, caller: Names): Names {
    const service = this.#serviceAt.get(host.replace(/^\[|\]$/g, ''));
    if (service) return [service.reference];
    const [name = '', namespace = caller[0]?.split('/')[1], suffix = 'svc'] = host.split('.');
    return suffix === 'svc' ? [referenceTo('Service', namespace, name)] : [];
  }

  #podsAt(address: string): Pod[] {
    const newest = this.#podAt.get(address);
    return newest ? [newest, ...(this.#olderPodsAt.get(address) ?? [])] : [];
  }

  #setPodsAt(address: string, pods: Pod[]): void {
    const [newest, ...older] = pods.toSorted((a, b) => b.createdMs - a.createdMs);
    if (newest) this.#podAt.set(address, newest);
    else this.#podAt.delete(address);
    if (older.length > 0) this.#olderPodsAt.set(address, older);
    else this.#olderPodsAt.delete(address);
  }

  #namesOf(pod: Pod): Names {
    if (!pod.names || pod.namesEpoch !== this.#epoch) {
      const services = this.#services.selecting(pod.labels);
      const owner = pod.owner && (this.#ownerOf.get(pod.owner) ?? pod.owner);
      // `concat` leaves no spare room in the array, as spreading would.
      pod.names = [pod.reference].concat(
        owner ?? [],
        services.map(({ reference }) => reference),
      );
      pod.namesEpoch = this.#epoch;
    }
    return pod.names;
  }
}
