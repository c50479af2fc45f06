import { type Address, type Client, IN_FLIGHT, type Listener, openSocket, type Verdict } from './client.js';

const CONTENT_LENGTH = /\r\ncontent-length: *(\d+)/i;

/** Keep-alive connections with one call each at a time, since gateways do not pipeline. */
export async function connectHttp1(
  address: Address,
  listener: Listener,
  inFlight: number = IN_FLIGHT,
): Promise<Client> {
  const idle: Client[] = [];

  async function openConnection(): Promise<Client> {
    let reply = '';
    let replyLength = 0;
    let startedAt = 0;

    function read(bytes: Buffer, length: number): void {
      reply += bytes.toString('latin1', 0, length);
      replyLength ||= expectedLength(reply);
      if (replyLength === 0 || reply.length < replyLength) return;
      const verdict = verdictOf(reply);
      reply = '';
      replyLength = 0;
      idle.push(connection);
      listener.replied(verdict, startedAt);
    }

    const socket = await openSocket(address, read, listener.failed);
    const connection: Client = {
      send(request, startedAtMs) {
        startedAt = startedAtMs;
        socket.write(request);
      },
      close: () => socket.destroy(),
    };
    return connection;
  }

  const connections = await Promise.all(Array.from({ length: inFlight }, openConnection));
  idle.push(...connections);
  return {
    send: (request, startedAtMs) => idle.pop()!.send(request, startedAtMs),
    close() {
      for (const connection of connections) connection.close();
    },
  };
}

/** 0 until the headers are whole. */
function expectedLength(reply: string): number {
  const headersEnd = reply.indexOf('\r\n\r\n');
  if (headersEnd < 0) return 0;
  const bodyLength = CONTENT_LENGTH.exec(reply)?.[1];
  if (bodyLength === undefined) throw new Error(`a reply has no content-length:\n${reply}`);
  return headersEnd + 4 + Number(bodyLength);
}

function verdictOf(reply: string): Verdict {
  if (reply.startsWith('HTTP/1.1 429')) return 'denied';
  if (!reply.startsWith('HTTP/1.1 200')) throw new Error(`unexpected reply:\n${reply}`);
  // A batch is a 200 whatever was decided.
  return reply.includes('"allowed":false') ? 'denied' : 'allowed';
}
