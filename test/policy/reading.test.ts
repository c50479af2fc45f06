import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { validate } from '../../src/policy/document.js';
import { readDocuments } from '../../src/policy/files.js';
import { policyJsonSchema, policyTypeSource } from '../../src/policy/json-schema.js';
import { parseRate } from '../../src/policy/rate.js';
import { policySchema } from '../../src/policy/schema.js';
import { compileConfiguration } from '../../src/runtime/configuration.js';
import { temporaryDirectory } from '../support/cleanup.js';
import { policyOf } from '../support/engine.js';

const directory = await temporaryDirectory();
function read(bytes) {
  writeFileSync(join(directory, 'policy.yaml'), bytes);
  return validate(policySchema, readDocuments([join(directory, 'policy.yaml')])[0], []);
}

const CLEAN = 'rules:\n  - name: login\n    by: apiKey\n    limit: 10/min\n    shadow: true\n    message: Zu häufig\n';
const utf16 = (text) => Buffer.from(text, 'utf16le');

describe('a file as people save it', () => {
  const rule = { name: 'login', by: 'apiKey', limit: '10/min', shadow: true, message: 'Zu häufig' };

  it.each([
    ['clean', CLEAN],
    ['with a byte-order mark', `\ufeff${CLEAN}`],
    ['with CRLF', CLEAN.replaceAll('\n', '\r\n')],
    ['with CR', CLEAN.replaceAll('\n', '\r')],
    ['in UTF-16LE', utf16(`\ufeff${CLEAN}`)],
    ['in UTF-16BE', utf16(`\ufeff${CLEAN}`).swap16()],
    ['in UTF-16 without a mark', utf16(CLEAN)],
    ['with no-break spaces', CLEAN.replace(/(?<!Zu) /g, '\u00a0')],
    ['in other case', CLEAN.replace('rules', 'Rules').replace('by: apiKey', 'BY: api_key').replace('true', 'Yes')],
    ['with a legacy comment', Buffer.concat([Buffer.from('# für\n', 'latin1'), Buffer.from(CLEAN)])],
    ['as JSON with tabs', JSON.stringify({ rules: [rule] }, null, '\t')],
  ])('reads the same %s', (_name, bytes) => expect(read(bytes)).toEqual({ rules: [rule] }));

  it('names a legacy code page, tabs and an empty file', () => {
    expect(() => read(Buffer.from(CLEAN, 'latin1'))).toThrow('line 6 is not UTF-8');
    expect(() => read(CLEAN.replace('    by', '\tby'))).toThrow('policy.yaml:3: YAML is indented with spaces');
    expect(() => read('# nothing\n')).toThrow('the file is empty');
  });

  it.each([
    ['rules:\n  - name: a\n    match:\n\tpath: /a\n    limit: 1/s', 4],
    ['version: 1\n  \trules: []', 2],
    ['\t# a comment\n\t\nrules:\n  - name: a\n  \tlimit: 1/s', 5],
  ])('names the tab in %j, and nothing that follows from it', (yaml, line) => {
    expect(() => policyOf(yaml)).toThrow(new RegExp(`^policy.yaml:${line}: YAML is indented with spaces, not tabs$`));
  });

  it('does not blame the tabs of JSON', () => {
    expect(() => policyOf('{\n\t"version": 1\n\t"rules": []\n}')).toThrow(/^(?!.*tabs).*missing colon or comma/s);
  });
});

it.each([
  ['100/min', 100, 60_000],
  ['60/30s', 60, 30_000],
  ['5 / Hour', 5, 3_600_000],
  ['10r/m', 10, 60_000],
  ['1_000/2 days', 1000, 172_800_000],
  ['1e6/1.5s', 1e6, 1500],
  ['5/100ms', 5, 100],
])('reads the rate %s', (written, count, periodMs) => expect(parseRate(written)).toMatchObject({ count, periodMs }));

describe('problems', () => {
  it('are all named at once, with the file, line, key and mend', () => {
    const written = `rules:
  - name: a
    limit: 100/mn
  - name: b
    limt: 1/s
    by: usr
  - limit: [1/s, { rate: 5/min, burst: -1 }]
    match: { ip: 10.0.0.0/33 }`;
    expect(() => policyOf(written)).toThrow(
      [
        'policy.yaml:3: rules[0].limit: "100/mn": unknown period; did you mean "min"?',
        'policy.yaml:6: rules[1].by: "usr": unknown value; did you mean "user"?',
        'policy.yaml:5: rules[1].limt: unknown key; did you mean "limit"?',
        'policy.yaml:7: rules[2].name: is missing; give a single value',
        'policy.yaml:8: rules[2].match.ip: "10.0.0.0/33": not an address or a CIDR range, such as 10.0.0.0/8',
        'policy.yaml:7: rules[2].limit[1].burst: "-1": must be a whole number from 1 to 1000000000000',
      ].join('\n'),
    );
  });

  it.each([
    ['limit: 100', 'write COUNT/PERIOD'],
    ['limit: 1.5/s', 'the count must be a whole number'],
    ['limit: 1/60', 'the period needs a unit'],
    ['limit: 1/0s', 'the period must be from 1ms'],
    ['limit: ', 'has no value'],
    ['limit: [1/s, 2/1000ms]', 'the same algorithm and period'],
    ['limit: { rate: 5/s, burst: 6 }', 'is above the count'],
    ['limit: { rate: 5/s, queue: 1 }', 'belongs to a token bucket'],
    ['by: user', 'limits nothing'],
    ['limit: 1/s, limit: 2/s', 'the key "limit" is repeated'],
    ['limit: 1/s, Limit: 2/s', 'repeats "limit"'],
    ['by: apiKey, overrides: { key_0123456789abcdef: 1/mn }', 'rules[0].overrides.key_…: "1/mn"'],
    ['overrides: { a: 1/s }', 'needs "by"'],
    ['by: ip, overrides: { 10.0.0.0/8: 1/s }', 'not one address'],
    ['limit: 1/s, match: { path: /a/*/b }', '* can only come last'],
    ['limit: 1/s, match: { pathRegex: "(?=a)" }', 'match.pathRegex: "(?=a)"'],
    ['limit: 1/s, match: { headers: { "a b": c } }', 'not a header name'],
    ['limit: 1/s, status: 200', 'from 400 to 599'],
    ['limit: 1/s }, { name: a, limit: 1/s', 'another rule or service is named "a"'],
  ])('include %s', (keys, message) => expect(() => policyOf(`rules: [{ name: a, ${keys} }]`)).toThrow(message));
});

it("merges a directory's files in the order of their names", async () => {
  const folder = await temporaryDirectory();
  mkdirSync(join(folder, '..data'));
  for (const name of ['b.yml', 'a.json', '.a.yaml', 'a.yaml~']) {
    writeFileSync(join(folder, name), `{ "rules": [{ "name": "${name}", "limit": "1/s" }] }`);
  }
  expect(compileConfiguration(readDocuments([folder])).policy.rules.map(({ name }) => name)).toEqual([
    'a.json',
    'b.yml',
  ]);
});

it('ships the current JSON Schema and TypeScript type (npm run schema)', () => {
  expect(JSON.parse(readFileSync('policy.schema.json', 'utf8'))).toEqual(policyJsonSchema());
  expect(readFileSync('src/policy/policy-input.ts', 'utf8')).toBe(`${policyTypeSource()}\n`);
});
