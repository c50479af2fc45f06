import { gunzipSync, inflateSync } from 'node:zlib';
import { NO_BYTES } from '../../../http2/protocol.js';
import { MAX_MESSAGE_BYTES } from '../../bounds.js';
import { PREFIX_BYTES, withoutPrefix, withPrefix } from '../prefix.js';
import { STATUS, type Status } from './replies.js';

const INFLATERS = { gzip: gunzipSync, deflate: inflateSync };

export type Encoding = 'identity' | keyof typeof INFLATERS;

export const isEncoding = (name: string): name is Encoding => name === 'identity' || Object.hasOwn(INFLATERS, name);

/** Inflates a message if its prefix says so. The result has a prefix too. */
export function unpack(prefixed: Buffer, encoding: Encoding, maxBytes = MAX_MESSAGE_BYTES): Buffer | Status {
  if (prefixed.length > PREFIX_BYTES + maxBytes) return STATUS.tooLarge;
  if (prefixed[0] === 0) return prefixed;
  if (prefixed[0] !== 1 || encoding === 'identity') return STATUS.badCompression;
  try {
    return withPrefix(INFLATERS[encoding](withoutPrefix(prefixed), { maxOutputLength: maxBytes }));
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === 'ERR_BUFFER_TOO_LARGE' ? STATUS.tooLarge : STATUS.badCompression;
  }
}

/** Collects the body of a call, and cuts it into messages. Sizes include the prefix. */
export class MessageBuffer {
  #bytes = NO_BYTES;
  #start = 0;
  #end = 0;

  get length(): number {
    return this.#end - this.#start;
  }

  /** The memory that it keeps. */
  get capacity(): number {
    return this.#bytes.length;
  }

  /** Of the first message, once its prefix is here. */
  get nextSize(): number | undefined {
    return this.length < PREFIX_BYTES ? undefined : PREFIX_BYTES + this.#bytes.readUInt32BE(this.#start + 1);
  }

  get isNextTooLarge(): boolean {
    return (this.nextSize ?? 0) > PREFIX_BYTES + MAX_MESSAGE_BYTES;
  }

  append(bytes: Buffer): void {
    const needed = this.length + bytes.length;
    if (this.#start + needed > this.capacity) this.#grow(needed);
    this.#bytes.set(bytes, this.#end);
    this.#end += bytes.length;
  }

  /** The first message, if it is whole. */
  take(): Buffer | undefined {
    const size = this.nextSize;
    if (size === undefined || size > this.length) return undefined;
    const message = size === this.capacity ? this.#bytes : this.#bytes.subarray(this.#start, this.#start + size);
    this.#start += size;
    if (this.length === 0) this.clear();
    return message;
  }

  /** All the whole messages in one piece. The part of a message that follows them is dropped. */
  takeAll(): Buffer {
    const start = this.#start;
    while ((this.nextSize ?? Infinity) <= this.length) this.#start += this.nextSize!;
    const messages = this.#bytes.subarray(start, this.#start);
    this.clear();
    return messages;
  }

  clear(): void {
    this.#bytes = NO_BYTES;
    this.#start = this.#end = 0;
  }

  /** Moves to a new buffer, since messages that were taken may still use the old one. */
  #grow(needed: number): void {
    const size = this.nextSize ?? needed;
    // Never straight to the size that a prefix announces: five bytes would then cost a megabyte.
    const bytes = Buffer.allocUnsafe(needed <= size ? Math.min(2 * needed, size) : 2 * needed);
    this.#end = this.length === 0 ? 0 : this.#bytes.copy(bytes, 0, this.#start, this.#end);
    this.#bytes = bytes;
    this.#start = 0;
  }
}
