import { once } from 'node:events';
import { type IncomingHttpHeaders, type IncomingMessage, type OutgoingHttpHeaders, request } from 'node:http';
import { text } from 'node:stream/consumers';

export interface HttpRequest {
  /** The source address, such as 127.0.0.7, so that one machine can play many clients. */
  from?: string;
  method?: string;
  /** Sent exactly as written, where `fetch` would resolve `..` first. */
  path?: string;
  headers?: OutgoingHttpHeaders;
  body?: string;
}

export interface HttpReply {
  status: number;
  headers: IncomingHttpHeaders;
  body: string;
}

/** Sends one request to a loopback port, on a connection of its own. */
export async function sendHttp(port: number, { from, body, ...options }: HttpRequest = {}): Promise<HttpReply> {
  const sent = request({ host: '127.0.0.1', port, localAddress: from, agent: false, ...options }).end(body);
  const [response] = (await once(sent, 'response')) as [IncomingMessage];
  return { status: response.statusCode!, headers: response.headers, body: await text(response) };
}
