import fc from 'fast-check';

interface Node {
  key: string;
  value?: string;
  descriptors?: Node[];
}

export interface DomainFile {
  domain: string;
  descriptors: Node[];
}

const sometimes = <Value>(arbitrary: fc.Arbitrary<Value>, oneIn: number): fc.Arbitrary<Value | undefined> =>
  fc.oneof({ arbitrary: fc.constant(undefined), weight: oneIn - 1 }, arbitrary);
const names = fc.constantFrom('n1', 'n2', 'n3');

const rateLimit = fc
  .record({
    limit: fc.oneof(
      {
        weight: 8,
        arbitrary: fc.record({
          unit: fc.constantFrom('second', 'Minute', 'HOUR', 'day', 'week', 'month', 'year'),
          requests_per_unit: fc.constantFrom(0, 2, 10, 50, 400),
        }),
      },
      fc.constant({ unlimited: true }),
    ),
    name: sometimes(names, 3),
    replaced: sometimes(names, 5),
  })
  .map(({ limit, name, replaced }) => ({
    ...limit,
    name,
    replaces: replaced && replaced !== name ? [{ name: replaced }] : undefined,
  }));

function level(depth: number): fc.Arbitrary<Node[]> {
  const node = fc
    .record({
      key: fc.constantFrom('a', 'b', 'c'),
      value: fc.constantFrom(undefined, undefined, 'x', 'xy', '7', 'x*', '*y', 'x*z*', '*'),
      rate_limit: fc.option(rateLimit, { nil: undefined }),
      shadow_mode: sometimes(fc.constant(true), 8),
      quota_mode: sometimes(fc.constant(true), 6),
      detailed_metric: sometimes(fc.constant(true), 8),
      share: fc.boolean(),
      descriptors: depth > 1 ? sometimes(level(depth - 1), 2) : fc.constant(undefined),
    })
    .map(({ share, ...rest }) => ({ ...rest, share_threshold: (share && rest.value?.includes('*')) || undefined }));
  return fc.uniqueArray(node, { minLength: 2, maxLength: 6, selector: ({ key, value }) => `${key}_${value}` });
}

export function domainFiles(count: number, seed: number): DomainFile[] {
  return fc
    .sample(level(3), { seed, numRuns: count })
    .map((descriptors, index) => ({ domain: `generated${index}`, descriptors }));
}

function pathsIn(nodes: Node[] = [], above: Node[] = []): Node[][] {
  return nodes.flatMap((node) => [[...above, node], ...pathsIn(node.descriptors, [...above, node])]);
}

/** Mostly paths of the tree; also ones with a wrong value, too short, too long, or overridden. */
function descriptorIn(file: DomainFile): fc.Arbitrary<object> {
  const filler = fc.constantFrom('', 'x', 'y', 'xy', 'xzy', '7', 'é/1');
  return fc
    .record({
      path: fc.constantFrom(...pathsIn(file.descriptors)),
      fillers: fc.array(filler, { minLength: 4, maxLength: 4 }),
      wrongAt: fc.nat(12),
      extra: sometimes(fc.constant({ key: 'a', value: 'x' }), 12),
      hitsAddend: sometimes(fc.record({ value: fc.constantFrom(0, 1, 3, 60) }), 4),
      limit: sometimes(fc.constant({ requestsPerUnit: 20, unit: 'YEAR' }), 30),
    })
    .map(({ path, fillers, wrongAt, extra, ...rest }) => {
      const entries = path.map(({ key, value }, depth) => ({
        key,
        value: value && depth !== wrongAt ? value.replaceAll('*', fillers[depth % 4]!) : fillers[depth % 4],
      }));
      return { entries: extra ? [...entries, extra] : entries, ...rest };
    });
}

export function requestsFor(files: DomainFile[]): fc.Arbitrary<object> {
  const requestIn = (file: DomainFile): fc.Arbitrary<object> =>
    fc.record({
      domain: sometimes(fc.constant('unknown'), 50).map((other) => other ?? file.domain),
      descriptors: fc.array(descriptorIn(file), { minLength: 1, maxLength: 3 }),
      hitsAddend: fc.constantFrom(0, 0, 1, 2),
    });
  return fc.oneof(...files.map(requestIn));
}
