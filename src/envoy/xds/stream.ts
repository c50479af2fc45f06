import { readFileSync } from 'node:fs';
import grpc from '@grpc/grpc-js';
import { toStruct } from '../struct.js';
import { DiscoveryRequest, DiscoveryResponse, type Response, STREAM_PATH, TYPE_URL } from './messages.js';
import type { XdsSettings } from './settings.js';

const CONNECT_TIMEOUT_MS = 5000;
/** A Go server hangs up on a client that pings more often than every five minutes. */
const PING_MS = 310_000;

/** The files are read for each connection, so a renewed certificate needs no restart. */
export function credentialsFor({ tls }: XdsSettings): grpc.ChannelCredentials {
  if (!tls) return grpc.credentials.createInsecure();
  const [ca, key, cert] = [tls.ca, tls.key, tls.cert].map((file) => (file ? readFileSync(file) : null));
  return grpc.credentials.createSsl(ca, key, cert);
}

export const isTooLarge = (error: unknown): boolean =>
  (error as grpc.ServiceError).code === grpc.status.RESOURCE_EXHAUSTED && /larger than max/.test(`${error}`);

/** One connection to an xDS server, subscribed to every domain. */
export class XdsStream {
  readonly #client: grpc.Client;
  readonly #call: grpc.ClientDuplexStream<object, Response>;
  readonly #node: object;
  /** A restarted server counts its versions from the start, so each stream begins without one. */
  #acceptedVersion = '';

  constructor(settings: XdsSettings, onConnected: () => void) {
    const { address, tls, nodeId, nodeMetadata, headers, maxMessageBytes } = settings;
    this.#node = { id: nodeId, metadata: toStruct(nodeMetadata), userAgentName: 'weir' };
    this.#client = new grpc.Client(address, credentialsFor(settings), {
      'grpc.max_receive_message_length': maxMessageBytes,
      'grpc.keepalive_time_ms': PING_MS,
      'grpc.use_local_subchannel_pool': 1,
      'grpc.enable_http_proxy': 0,
      'grpc.enable_channelz': 0,
      'grpc.service_config_disable_resolution': 1,
      ...(tls?.serverName && { 'grpc.ssl_target_name_override': tls.serverName }),
    });
    this.#call = this.#client.makeBidiStreamRequest(
      STREAM_PATH,
      (request: object) => Buffer.from(DiscoveryRequest.encode(request).finish()),
      (bytes) => DiscoveryResponse.decode(bytes) as unknown as Response,
      grpc.Metadata.fromHttp2Headers(headers),
    );
    // `responses` reports the error. This keeps the one that follows `close` from being thrown.
    this.#call.on('error', () => {});
    this.#client.waitForReady(Date.now() + CONNECT_TIMEOUT_MS, (error) =>
      error ? this.#call.destroy(new Error(`no connection within ${CONNECT_TIMEOUT_MS / 1000} s`)) : onConnected(),
    );
    this.#send({});
  }

  /** Ends, or throws, when the stream does. */
  get responses(): AsyncIterable<Response> {
    return this.#call;
  }

  accept({ versionInfo, nonce }: Response): void {
    this.#acceptedVersion = versionInfo;
    this.#send({ responseNonce: nonce });
  }

  /** A repeat names no version. Otherwise a server that has gone back to the accepted one would never say so. */
  refuse({ nonce }: Response, message: string, isRepeat: boolean): void {
    if (isRepeat) this.#acceptedVersion = '';
    this.#send({ responseNonce: nonce, errorDetail: { code: grpc.status.INVALID_ARGUMENT, message } });
  }

  close(): void {
    this.#call.cancel();
    this.#client.close();
  }

  #send(request: object): void {
    this.#call.write({ node: this.#node, typeUrl: TYPE_URL, versionInfo: this.#acceptedVersion, ...request });
  }
}
