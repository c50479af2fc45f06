import fc from 'fast-check';
import { expect, test } from 'vitest';
import { MAX_UINT31 } from '../../src/http2/protocol.js';
import { StreamTable } from '../../src/http2/stream-table.js';

const step = fc.record({ skips: fc.oneof(fc.nat(2), fc.nat(100)), deletes: fc.array(fc.nat(), { maxLength: 2 }) });

test('a table of streams holds what a Map would', () => {
  fc.assert(
    fc.property(
      fc.constantFrom(-1, MAX_UINT31 - 20_200),
      fc.array(step, { maxLength: 100, size: 'max' }),
      (id, steps) => {
        const [table, map, added] = [new StreamTable(), new Map(), []];
        for (const { skips, deletes } of steps) {
          const stream = { id: (added.at(-1)?.id ?? id) + 2 * (skips + 1) };
          added.push(stream);
          table.add(stream);
          map.set(stream.id, stream);
          for (const gone of deletes.map((place) => added[place % added.length])) {
            table.delete(gone);
            map.delete(gone.id);
          }
        }
        expect([table.size, ...table]).toEqual([map.size, ...map.values()]);
        expect(added.map(({ id }) => table.get(id))).toEqual(added.map(({ id }) => map.get(id)));
      },
    ),
    { seed: 1 },
  );
});
