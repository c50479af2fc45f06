import { hash } from 'node:crypto';

/** Each a byte of a SHA-256. */
const DIGEST_LENGTH = 8;

/**
 * Labels within a namespace, as the digest of each in a row. They are only ever compared, and a Pod's would take some
 * 400 bytes as text.
 */
export type LabelDigests = string;

export const digestLabels = (namespace: string | undefined, labels: Readonly<Record<string, string>>): LabelDigests =>
  Object.entries(labels)
    .map(([key, value]) => hash('sha256', `${namespace} ${key}=${value}`, 'binary').slice(0, DIGEST_LENGTH))
    .join('');

const eachOf = (labels: LabelDigests): string[] =>
  Array.from({ length: labels.length / DIGEST_LENGTH }, (_, index) =>
    labels.slice(index * DIGEST_LENGTH, (index + 1) * DIGEST_LENGTH),
  );

export interface Service {
  readonly reference: string;
  readonly addresses: readonly string[];
  readonly selector: LabelDigests;
}

/**
 * Finds the Services that select a Pod without trying every Service of its namespace. A Pod must have all the labels of
 * a selector, so it is enough to shelve each Service under one of them, and to look under each label of the Pod.
 */
export class ServiceIndex {
  readonly #shelves = new Map<string, Set<Service>>();

  add(service: Service): void {
    if (!service.selector) return;
    // Take the emptiest shelf, since a label such as `env=production` may be in every selector.
    const sizeOf = (label: string): number => this.#shelves.get(label)?.size ?? 0;
    const label = eachOf(service.selector).reduce((one, other) => (sizeOf(other) < sizeOf(one) ? other : one));
    this.#shelves.set(label, (this.#shelves.get(label) ?? new Set<Service>()).add(service));
  }

  delete(service: Service): void {
    for (const label of eachOf(service.selector)) {
      const shelf = this.#shelves.get(label);
      if (shelf?.delete(service) && shelf.size === 0) this.#shelves.delete(label);
    }
  }

  selecting(podLabels: LabelDigests): Service[] {
    const labels = eachOf(podLabels);
    return labels
      .flatMap((label) => [...(this.#shelves.get(label) ?? [])])
      .filter(({ selector }) => eachOf(selector).every((label) => labels.includes(label)));
  }
}
