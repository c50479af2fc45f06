import type { Duplex } from 'node:stream';
import { ENHANCE_YOUR_CALM, FRAME_HEADER_BYTES, insist, MAX_PENDING_CONTROL_FRAMES } from './protocol.js';

const SLAB_BYTES = 32 * 1024;

/** Gathers the frames of one turn of the event loop into one write. */
export class Output {
  readonly #socket: Duplex;
  #slab: Buffer = Buffer.alloc(0);
  #start = 0;
  #end = 0;
  #pendingControlFrames = 0;

  constructor(socket: Duplex) {
    this.#socket = socket;
  }

  /** Bytes that the peer has yet to take. */
  get unread(): number {
    return this.#socket.writableLength + this.#end - this.#start;
  }

  frame(type: number, flags: number, streamId: number, payload: Uint8Array): void {
    const size = FRAME_HEADER_BYTES + payload.length;
    if (this.#end + size > this.#slab.length) {
      this.flush();
      this.#slab = Buffer.allocUnsafe(SLAB_BYTES);
      this.#start = this.#end = 0;
    }
    if (this.#start === this.#end) process.nextTick(this.flush);
    const slab = this.#slab;
    slab.writeUInt32BE(payload.length * 256 + type, this.#end);
    slab[this.#end + 4] = flags;
    slab.writeUInt32BE(streamId, this.#end + 5);
    slab.set(payload, this.#end + FRAME_HEADER_BYTES);
    this.#end += size;
  }

  /** A frame that the peer made us send, with no work done for it. */
  control(type: number, flags: number, streamId: number, payload: Uint8Array): void {
    insist(++this.#pendingControlFrames <= MAX_PENDING_CONTROL_FRAMES, ENHANCE_YOUR_CALM, 'too many control frames');
    this.frame(type, flags, streamId, payload);
  }

  readonly flush = (): void => {
    if (this.#start < this.#end && this.#socket.writable)
      this.#socket.write(this.#slab.subarray(this.#start, this.#end));
    this.#start = this.#end;
    if (this.#socket.writableLength === 0) this.#pendingControlFrames = 0;
  };
}

/** A payload of 32-bit numbers. */
export function words(...values: number[]): Buffer {
  const payload = Buffer.allocUnsafe(4 * values.length);
  for (const [index, value] of values.entries()) payload.writeUInt32BE(value, 4 * index);
  return payload;
}
