import protobuf from 'protobufjs';

/** A slice of a text keeps all of it alive, so a longer message is read a string at a time. */
export const MAX_SLICED_BYTES = 1024;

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
    let bits = end > this.len ? 0x80 : 0;
    for (let at = start; at < end && bits < 0x80; at++) bits |= bytes[at]!;
    this.pos = bits < 0x80 ? end : before;
    return bits < 0x80 ? this.#text.slice(start, end) : super.string();
  }
}

export const readerOf = (message: Buffer): protobuf.Reader =>
  message.length > MAX_SLICED_BYTES ? new protobuf.BufferReader(message) : new SlicingReader(message);
