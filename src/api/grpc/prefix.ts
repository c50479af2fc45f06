// On the wire, a gRPC message has a prefix: whether it is compressed, and its length.

export const PREFIX_BYTES = 5;

/** For a message of this length that is not compressed. */
export function writePrefix(bytes: Buffer, at: number, length: number): void {
  bytes[at] = 0;
  bytes.writeUInt32BE(length, at + 1);
}

export function withPrefix(message: Uint8Array): Buffer {
  const prefixed = Buffer.allocUnsafe(PREFIX_BYTES + message.length);
  writePrefix(prefixed, 0, message.length);
  prefixed.set(message, PREFIX_BYTES);
  return prefixed;
}

export const withoutPrefix = (prefixed: Buffer): Buffer => prefixed.subarray(PREFIX_BYTES);
