import { decodeHuffman } from './huffman.js';
import { COMPRESSION_ERROR, insist, MAX_HEADER_BYTES, NO_BYTES } from './protocol.js';

const MAX_TABLE_BYTES = 4096;
const FIELD_OVERHEAD_BYTES = 32;
const MAX_REPEATABLE_BYTES = 128;

export interface Field {
  readonly name: string;
  readonly value: string;
  /** Worked out once, since a field in the table comes back with every request. */
  readonly wellFormed: boolean;
  /** Kept too, since two bytes can give a long name from the table a new value. */
  readonly hasValidName: boolean;
}

const NAME = /^:?[!-9;-@[-~]+$/;
const BAD_VALUE = /[\0\r\n]/;
const HOP_BY_HOP = new Set(['connection', 'keep-alive', 'proxy-connection', 'transfer-encoding', 'upgrade']);

function toField(name: string, value: string, hasValidName = NAME.test(name) && !HOP_BY_HOP.has(name)): Field {
  const wellFormed = hasValidName && !BAD_VALUE.test(value) && (name !== 'te' || value === 'trailers');
  return { name, value, wellFormed, hasValidName };
}

const sizeOf = ({ name, value }: Field): number => name.length + value.length + FIELD_OVERHEAD_BYTES;

/** RFC 7541, appendix A. */
const STATIC_TABLE =
  `:authority|:method=GET|:method=POST|:path=/|:path=/index.html|:scheme=http|:scheme=https|:status=200|
:status=204|:status=206|:status=304|:status=400|:status=404|:status=500|accept-charset|accept-encoding=gzip, deflate|
accept-language|accept-ranges|accept|access-control-allow-origin|age|allow|authorization|cache-control|
content-disposition|content-encoding|content-language|content-length|content-location|content-range|content-type|cookie|
date|etag|expect|expires|from|host|if-match|if-modified-since|if-none-match|if-range|if-unmodified-since|last-modified|
link|location|max-forwards|proxy-authenticate|proxy-authorization|range|referer|refresh|retry-after|server|set-cookie|
strict-transport-security|transfer-encoding|user-agent|vary|via|www-authenticate`
    .split(/\|\n?/)
    .map((entry) => toField(entry.split('=')[0]!, entry.split('=')[1] ?? ''));

/** Decodes the header blocks of one connection, in order. */
export class HpackDecoder {
  /** Oldest first. */
  readonly #table: Field[] = [];
  #tableBytes = 0;
  #capacity = MAX_TABLE_BYTES;
  #bytes: Buffer = NO_BYTES;
  #at = 0;
  #end = 0;

  /** Of the last block, if that was short and left the table as it was. Such a block means the same when it comes again. */
  repeatable: readonly Field[] | undefined;
  readonly #lastBlock: number[] = [];
  #hasTableChanged = false;

  /**
   * Nothing, if the headers are too large. The table is kept in step even so.
   * A gateway sends one block again and again, which gives the very same list each time.
   */
  decode(bytes: Buffer, start: number, end: number): readonly Field[] | undefined {
    if (this.repeatable && this.#isLastBlock(bytes, start, end)) return this.repeatable;
    this.#hasTableChanged = false;
    const fields = this.#decodeAnew(bytes, start, end);
    this.repeatable = this.#hasTableChanged || end - start > MAX_REPEATABLE_BYTES ? undefined : fields;
    this.#lastBlock.length = 0;
    for (let at = start; this.repeatable && at < end; at++) this.#lastBlock.push(bytes[at]!);
    return fields;
  }

  #isLastBlock(bytes: Buffer, start: number, end: number): boolean {
    const block = this.#lastBlock;
    if (block.length !== end - start) return false;
    for (let index = 0; index < block.length; index++) if (block[index] !== bytes[start + index]) return false;
    return true;
  }

  #decodeAnew(bytes: Buffer, start: number, end: number): Field[] | undefined {
    this.#bytes = bytes;
    this.#at = start;
    this.#end = end;
    const fields: Field[] = [];
    let size = 0;
    while (this.#at < end) {
      const first = bytes[this.#at]!;
      if ((first & 0xe0) === 0x20) {
        this.#capacity = this.#integer(0x1f);
        insist(size === 0 && this.#capacity <= MAX_TABLE_BYTES, COMPRESSION_ERROR, 'a bad table size update');
        this.#evict();
        continue;
      }
      const field = first & 0x80 ? this.#fieldAt(this.#integer(0x7f)) : this.#literal((first & 0x40) !== 0);
      size += sizeOf(field);
      if (size <= MAX_HEADER_BYTES) fields.push(field);
    }
    this.#bytes = NO_BYTES;
    return size <= MAX_HEADER_BYTES ? fields : undefined;
  }

  #fieldAt(index: number): Field {
    const field =
      index <= STATIC_TABLE.length
        ? STATIC_TABLE[index - 1]
        : this.#table[this.#table.length + STATIC_TABLE.length - index];
    insist(field, COMPRESSION_ERROR, 'no such table entry');
    return field;
  }

  #literal(indexed: boolean): Field {
    const nameIndex = this.#integer(indexed ? 0x3f : 0x0f);
    const known = nameIndex ? this.#fieldAt(nameIndex) : undefined;
    const field = toField(known?.name ?? this.#string(), this.#string(), known?.hasValidName);
    if (indexed) {
      this.#table.push(field);
      this.#tableBytes += sizeOf(field);
      this.#evict();
    }
    return field;
  }

  /** To be called at each change of the table. */
  #evict(): void {
    this.#hasTableChanged = true;
    while (this.#tableBytes > this.#capacity) this.#tableBytes -= sizeOf(this.#table.shift()!);
  }

  #byte(): number {
    insist(this.#at < this.#end, COMPRESSION_ERROR, 'the header block is cut short');
    return this.#bytes[this.#at++]!;
  }

  #integer(mask: number): number {
    let value = this.#byte() & mask;
    for (let shift = 0, more = value === mask; more; shift += 7) {
      insist(shift <= 21, COMPRESSION_ERROR, 'an integer is too large');
      const byte = this.#byte();
      value += (byte & 0x7f) << shift;
      more = byte > 0x7f;
    }
    return value;
  }

  #string(): string {
    const huffman = this.#bytes[this.#at]! & 0x80;
    const length = this.#integer(0x7f);
    const start = this.#at;
    this.#at += length;
    insist(this.#at <= this.#end, COMPRESSION_ERROR, 'a string is cut short');
    return huffman ? decodeHuffman(this.#bytes, start, this.#at) : this.#bytes.toString('latin1', start, this.#at);
  }
}

/** Encodes ASCII fields as plain literals. They use no table, so a block can be made once and sent on any connection. */
export function encodeFields(fields: Record<string, string>): Buffer {
  const encodeString = (text: string): number[] => {
    const bytes = [Math.min(text.length, 0x7f)];
    for (let rest = text.length - 0x7f; rest >= 0; rest = rest > 0x7f ? rest >> 7 : -1)
      bytes.push(rest > 0x7f ? (rest & 0x7f) | 0x80 : rest);
    return [...bytes, ...Buffer.from(text, 'latin1')];
  };
  return Buffer.from(
    Object.entries(fields).flatMap(([name, value]) => {
      const index = STATIC_TABLE.findIndex((field) => field.name === name && field.value === value);
      return index >= 0 ? [0x81 + index] : [0, ...encodeString(name), ...encodeString(value)];
    }),
  );
}
