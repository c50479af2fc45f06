function toValue(value: unknown): object {
  if (Array.isArray(value)) return { listValue: { values: value.map(toValue) } };
  if (value === null || value === undefined) return { nullValue: 0 };
  if (typeof value === 'object') return { structValue: toStruct(value) };
  if (typeof value === 'number') return { numberValue: value };
  return typeof value === 'boolean' ? { boolValue: value } : { stringValue: String(value) };
}

/** Plain data as a `google.protobuf.Struct`. */
export function toStruct(data: object): object {
  return { fields: Object.fromEntries(Object.entries(data).map(([key, value]) => [key, toValue(value)])) };
}

export interface Struct {
  readonly fields: Record<string, Value>;
}

/** As it is decoded: `kind` names the field that is set. */
interface Value {
  readonly kind?: 'nullValue' | 'numberValue' | 'stringValue' | 'boolValue' | 'structValue' | 'listValue';
  readonly structValue: Struct;
  readonly listValue: { readonly values: Value[] };
  readonly numberValue: number;
  readonly stringValue: string;
  readonly boolValue: boolean;
}

function fromValue(value: Value): unknown {
  if (value.kind === 'structValue') return fromStruct(value.structValue);
  if (value.kind === 'listValue') return value.listValue.values.map(fromValue);
  return value.kind === undefined || value.kind === 'nullValue' ? null : value[value.kind];
}

export function fromStruct({ fields }: Struct): Record<string, unknown> {
  return Object.fromEntries(Object.entries(fields).map(([key, value]) => [key, fromValue(value)]));
}
