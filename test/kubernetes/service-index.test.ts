import fc from 'fast-check';
import { expect, it } from 'vitest';
import { digestLabels, ServiceIndex } from '../../src/kubernetes/service-index.js';

const labels = fc.dictionary(fc.constantFrom('app', 'env', 'tier'), fc.constantFrom('', 'a'));
const written = fc.record({ namespace: fc.constantFrom('here', 'far'), selector: labels, deleted: fc.boolean() });

it('finds the same Services as trying each one would', () =>
  fc.assert(
    fc.property(fc.array(written, { size: 'medium' }), labels, (all, podLabels) => {
      const services = all.map((service, at) => ({
        ...service,
        reference: `${at}`,
        addresses: [],
        wanted: Object.entries(service.selector),
        selector: digestLabels(service.namespace, service.selector),
      }));
      const index = new ServiceIndex();
      for (const service of services) index.add(service);
      for (const service of services) if (service.deleted) index.delete(service);
      const expected = services
        .filter(({ namespace, deleted, wanted }) => namespace === 'here' && !deleted && wanted.length > 0)
        .filter(({ wanted }) => wanted.every(([key, value]) => podLabels[key] === value));
      const found = index.selecting(digestLabels('here', podLabels));
      expect(found.map(({ reference }) => reference).sort()).toEqual(expected.map(({ reference }) => reference).sort());
    }),
  ));
