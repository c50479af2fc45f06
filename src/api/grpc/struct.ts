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
