import fc from 'fast-check';
import { expect, test } from 'vitest';
import { anyFormatReader } from '../../src/replay/formats/detect.js';
import { readPlainLine, timeOfPlainLine } from '../../src/replay/formats/plain-combined.js';
import { Unwrapper } from '../../src/replay/wrappers.js';
import { policyOf } from '../support/engine.js';

const { identity } = policyOf({ identity: { trustedProxies: ['10.0.0.0/8'] }, rules: [] });

const mostly = (usual: string[], odd: string[]) =>
  fc.oneof({ weight: 8, arbitrary: fc.constantFrom(...usual) }, fc.constantFrom(...odd));

const line = fc
  .tuple(
    mostly(['192.0.2.1', '10.0.0.1', '2001:db8::1'], ['999.1', 'fade', '192.0.2.1, 10.0.0.1', 'h:80 10.0.0.1', ':']),
    mostly([' - - ', ' - alice ', ' - 42 ', ' - a.b@c-d '], [' - 192.0.2.9 ', ' - a b ', ' x - ', ' - "" ', ' - -- ']),
    mostly(['[15/Jan/2031:', '[01/feb/2031:', '[29/Feb/2032:'], ['[30/Feb/2031:', '[15/Foo/2031:', '[1/Jan/2031:']),
    mostly(['12:34:56', '00:00:00', '23:59:59', '09:08:07'], ['24:00:00', '23:59:60', '12:00:00.5']),
    mostly([' +0000] ', ' -0730] ', ' +1400] '], [' +9999] ', '] ', ' +00:00] ']),
    mostly(['"GET /', '"POST /a?b=[c]', '"HEAD /café'], ['"get /', '"GET /a b', '"GET /\\x22', '"GET *', '"GET /\t']),
    mostly([' HTTP/1.1" 200 5', ' HTTP/2.0" 499 0'], ['" 200 5', ' HTTP/1.1" 000 5', ' HTTP/1.1" 200 -']),
    mostly([' "-"', ' "https://a/b"', ' ""'], [' "a\\"b"', ' "', '', ' "a"b"', ' -']),
    mostly([' "curl"', ' "-"', ' "a, b (c)"'], [' "\\x41"', ' "open', '', '"x"', '  "x"']),
    mostly(['', ' "-"', ' "198.51.100.9"', ' "a, 192.0.2.7"'], [' 0.1', ' ', '\t', '"', ' "a" "b"', ' "', 'x']),
  )
  .map((parts) => parts.join(''));

test('the shortcut reads a line as the formats do, or leaves it to them', () => {
  const lines = fc.sample(line, { seed: 1, numRuns: 5000 });
  const plain = lines.filter((one) => timeOfPlainLine(one) !== undefined);
  expect(plain.length).toBeGreaterThan(lines.length / 3);
  for (const one of plain)
    expect(readPlainLine(one, timeOfPlainLine(one), identity), one).toEqual(
      new Unwrapper(anyFormatReader(), identity).read(one),
    );
});
