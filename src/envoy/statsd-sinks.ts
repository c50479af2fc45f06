import { createSocket, type Socket as UdpSocket } from 'node:dgram';
import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import { promisify } from 'node:util';
import type { Place } from './environment.js';

const TIMEOUT_MS = 3000;

/** Where statsd lines go. Both methods reject while it is away. */
export interface Sink {
  open(): Promise<void>;
  /** Resolves once the kernel has the text, so that no more than one such is ever buffered here. */
  send(text: string): Promise<void>;
  close(): void;
}

export function tcpSink({ host, port }: Place): Sink {
  let socket: Socket | undefined;
  /** Destroying the socket fails the work. */
  async function inTime(work: Promise<unknown>): Promise<void> {
    const timer = setTimeout(() => socket!.destroy(new Error('it does not answer')), TIMEOUT_MS).unref();
    await work.finally(() => clearTimeout(timer));
  }
  return {
    async open() {
      if (socket?.writable) return;
      socket = connect({ host, port }).on('error', () => {});
      await inTime(once(socket.resume().unref(), 'connect'));
    },
    send: (text) => inTime(promisify<string, void>(socket!.write).call(socket, text)),
    close: () => socket?.destroySoon(),
  };
}

export function udpSink({ host, port }: Place): Sink {
  let socket: UdpSocket | undefined;
  let address: string;
  const close = (): void => {
    socket?.close();
    socket = undefined;
  };
  return {
    // Looked up at each flush, since an agent's address may change.
    async open() {
      const all = await lookup(host, { all: true });
      const found = all.find(({ family }) => family === 4) ?? all[0]!;
      if (found.address !== address) close();
      address = found.address;
      socket ??= createSocket(found.family === 6 ? 'udp6' : 'udp4')
        .on('error', () => {})
        .unref();
    },
    send: (text) =>
      new Promise((resolve, reject) =>
        socket!.send(text, port, address, (error) => (error ? reject(error) : resolve())),
      ),
    close,
  };
}
