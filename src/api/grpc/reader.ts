import protobuf from 'protobufjs';

/** A slice of a text keeps all of it alive, so a longer message is read a string at a time. */
export const MAX_SLICED_BYTES = 1024;

export function isAscii(message: Uint8Array, start: number, end: number): boolean {
  let bits = 0;
  for (let index = start; index < end; index++) bits |= message[index]!;
  return bits < 0x80;
}

/** Makes text of a short message once, and cuts its ASCII strings from that. protobufjs calls into C++ for each string. */
class SlicingReader extends protobuf.BufferReader {
  readonly #text: string;

  constructor(message: Buffer) {
    super(message);
    this.#text = message.toString('latin1');
  }

  override string(): string {
    const { buf: bytes, pos: before } = this;
    const end = this.uint32() + this.pos;
    const start = this.pos;
    const canSlice = end <= this.len && isAscii(bytes, start, end);
    this.pos = canSlice ? end : before;
    return canSlice ? this.#text.slice(start, end) : super.string();
  }
}

export const readerOf = (message: Buffer): protobuf.Reader =>
  message.length > MAX_SLICED_BYTES ? new protobuf.BufferReader(message) : new SlicingReader(message);
