import { parseAddress } from '../request/address.js';
import { type ApiObject, keyOf, referenceTo, WORKLOAD_KINDS } from './objects.js';

export interface PodObject extends ApiObject {
  readonly spec?: { hostNetwork?: boolean };
  readonly status?: { phase?: string; podIP?: string; podIPs?: { ip: string }[] };
}

export interface ServiceObject extends ApiObject {
  readonly spec?: { selector?: Record<string, string>; clusterIP?: string; clusterIPs?: string[] };
}

/** Every name that something answers to. A Pod's own comes first. */
export type Names = readonly string[];

export interface Pod {
  readonly reference: string;
  readonly namespace: string;
  readonly created: string;
  readonly addresses: readonly string[];
  readonly labels: Record<string, string>;
  readonly owner: string | undefined;
  known?: { readonly epoch: number; readonly names: Names };
}

export interface Service {
  readonly reference: string;
  readonly namespace: string;
  readonly addresses: readonly string[];
  readonly selector: readonly (readonly [string, string])[];
}

const canonical = (addresses: (string | undefined)[]): string[] => [
  ...new Set(addresses.flatMap((text) => parseAddress(text ?? '')?.text ?? [])),
];

function controllerOf({ metadata }: ApiObject): string | undefined {
  const owner = metadata.ownerReferences?.find(({ controller }) => controller);
  return owner && referenceTo(owner.kind, metadata.namespace, owner.name);
}

/** A Pod on the host's network has no address of its own, and a finished one has given its address back. */
export function toPod(object: PodObject): Pod {
  const { metadata, spec, status } = object;
  const addressless = spec?.hostNetwork || status?.phase === 'Succeeded' || status?.phase === 'Failed';
  return {
    reference: `Pod/${keyOf(object)}`,
    namespace: metadata.namespace ?? '',
    created: metadata.creationTimestamp ?? '',
    addresses: addressless ? [] : canonical([status?.podIP, ...(status?.podIPs ?? []).map(({ ip }) => ip)]),
    labels: metadata.labels ?? {},
    owner: controllerOf(object),
  };
}

export function toService(object: ServiceObject): Service {
  const { metadata, spec } = object;
  const addresses = canonical([spec?.clusterIP, ...(spec?.clusterIPs ?? [])]);
  return {
    reference: `Service/${keyOf(object)}`,
    namespace: metadata.namespace ?? '',
    addresses,
    selector: Object.entries(spec?.selector ?? {}),
  };
}

export const toReplicaSetOwner = (object: ApiObject): string => controllerOf(object) ?? '';

const KINDS = new Map(WORKLOAD_KINDS.map((kind) => [kind.toLowerCase(), kind]));

/** Tells which workloads an address, a host or a name stands for. With no cluster behind it, only names do. */
export class Workloads {
  readonly #pods = new Map<string, Pod>();
  /** Addresses are reused, so for a moment two Pods may have one. */
  readonly #podsAt = new Map<string, Pod[]>();
  readonly #serviceAt = new Map<string, Service>();
  readonly #servicesIn = new Map<string, Set<Service>>();
  readonly #ownerOf = new Map<string, string>();
  /** Moves on when a Pod's names may have changed, which are then worked out again on use. */
  #epoch = 0;

  podChanged(old: Pod | undefined, pod: Pod | undefined): void {
    if (old) this.#pods.delete(old.reference);
    for (const address of old?.addresses ?? []) {
      const others = this.#podsAt.get(address)!.filter((other) => other !== old);
      if (others.length > 0) this.#podsAt.set(address, others);
      else this.#podsAt.delete(address);
    }
    if (!pod) return;
    this.#pods.set(pod.reference, pod);
    for (const address of pod.addresses) {
      this.#podsAt.set(
        address,
        [pod, ...(this.#podsAt.get(address) ?? [])].sort((a, b) => b.created.localeCompare(a.created)),
      );
    }
  }

  serviceChanged(old: Service | undefined, service: Service | undefined): void {
    const { namespace } = (old ?? service)!;
    const services = this.#servicesIn.get(namespace) ?? new Set();
    if (old) services.delete(old);
    for (const address of old?.addresses ?? [])
      if (this.#serviceAt.get(address) === old) this.#serviceAt.delete(address);
    if (service) services.add(service);
    for (const address of service?.addresses ?? []) this.#serviceAt.set(address, service!);
    if (services.size > 0) this.#servicesIn.set(namespace, services);
    else this.#servicesIn.delete(namespace);
    this.#epoch++;
  }

  replicaSetChanged(key: string, owner: string | undefined): void {
    if (owner) this.#ownerOf.set(`ReplicaSet/${key}`, owner);
    else this.#ownerOf.delete(`ReplicaSet/${key}`);
    this.#epoch++;
  }

  at(written: string | undefined): Names | undefined {
    const address = (written && parseAddress(written)?.text) ?? '';
    const pod = this.#podsAt.get(address)?.[0];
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

  #namesOf(pod: Pod): Names {
    if (pod.known?.epoch !== this.#epoch) {
      const selects = ({ selector }: Service): boolean =>
        selector.length > 0 && selector.every(([key, value]) => pod.labels[key] === value);
      const services = [...(this.#servicesIn.get(pod.namespace) ?? [])]
        .filter(selects)
        .map(({ reference }) => reference);
      const owner = pod.owner && (this.#ownerOf.get(pod.owner) ?? pod.owner);
      pod.known = { epoch: this.#epoch, names: [pod.reference, ...(owner ? [owner] : []), ...services] };
    }
    return pod.known.names;
  }
}
