import { policySchema } from './schema.js';
import { z } from './zod.js';

/** For editors. `npm run schema` writes it to policy.schema.json. */
export function policyJsonSchema(): object {
  return { title: 'Weir policy', ...z.toJSONSchema(policySchema, { io: 'input', target: 'draft-7' }) };
}

interface Node {
  readonly type?: string | string[];
  readonly $ref?: string;
  readonly anyOf?: Node[];
  readonly allOf?: Node[];
  readonly not?: Node;
  readonly enum?: string[];
  readonly items?: Node;
  readonly properties?: Record<string, Node>;
  readonly additionalProperties?: Node | false;
  readonly required?: string[];
  readonly description?: string;
  readonly definitions?: Record<string, Node>;
}

const nameOf = (id: string): string => `${id[0]!.toUpperCase()}${id.slice(1)}Input`;

function typeOf(node: Node, indent = ''): string {
  const { $ref, anyOf = node.allOf, items, properties, additionalProperties, required } = node;
  if (node.not) return 'never';
  if ($ref) return nameOf($ref.split('/').at(-1)!);
  if (anyOf) return anyOf.map((one) => typeOf(one, indent)).join(' | ');
  if (node.enum) return `Word<${node.enum.map((word) => `'${word}'`).join(' | ')}>`;
  if (items) return `ReadonlyArray<${typeOf(items, indent)}>`;
  if (additionalProperties) return `{ readonly [key: string]: ${typeOf(additionalProperties, indent)} | undefined }`;
  if (!properties) return [node.type].flat().join(' | ').replace('integer', 'number');
  const inner = `${indent}  `;
  const lines = Object.entries(properties).flatMap(([key, value]) => [
    ...(value.description ? [`${inner}/** ${value.description} */`] : []),
    `${inner}${key}${required?.includes(key) ? '' : '?'}: ${typeOf(value, inner)};`,
  ]);
  return `{\n${lines.join('\n')}\n${indent}}`;
}

/** For the library's users. `npm run schema` writes it to policy-input.ts. */
export function policyTypeSource(): string {
  const schema: Node = policyJsonSchema();
  return [
    '// Written by `npm run schema`.',
    "/** Any string fits, since a variable's `'local'` has the type `string`. */\ntype Word<Known> = Known | (string & {});",
    ...Object.entries(schema.definitions!).map(([id, node]) => `type ${nameOf(id)} = ${typeOf(node)};`),
    `export type PolicyInput = ${typeOf(schema)};`,
  ].join('\n\n');
}
