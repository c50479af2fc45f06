import { encodeFields } from '../../../http2/hpack.js';
import type { Response } from '../../../http2/message.js';
import { MAX_HEADER_BYTES } from '../../../http2/protocol.js';
import { MAX_MESSAGE_BYTES } from '../../bounds.js';

// gRPC's replies, as HTTP/2 responses.

/** Of a request to reflection or the health watch, which holds a name. */
export const MAX_QUERY_BYTES = 4096;

export const CODE = {
  deadlineExceeded: 4,
  resourceExhausted: 8,
  unimplemented: 12,
  internal: 13,
  unavailable: 14,
} as const;

const HEAD = { ':status': '200', 'content-type': 'application/grpc' };
export const HEADERS: Buffer = encodeFields(HEAD);
const OK = encodeFields({ 'grpc-status': '0' });

/** The status of a call, in both the forms that it may be sent in. */
export class Status implements Response {
  /** A whole reply, for a call that has sent nothing yet. */
  readonly headers: Buffer;
  readonly asTrailers: Buffer;

  constructor(code: number, message: string) {
    const fields = { 'grpc-status': `${code}`, 'grpc-message': encodeURI(message.slice(0, 500).toWellFormed()) };
    this.headers = encodeFields({ ...HEAD, 'grpc-accept-encoding': 'identity,deflate,gzip', ...fields });
    this.asTrailers = encodeFields(fields);
  }
}

export const STATUS = {
  late: new Status(CODE.deadlineExceeded, 'Deadline exceeded'),
  noBody: new Status(CODE.deadlineExceeded, 'The message did not arrive in time'),
  tooLarge: new Status(CODE.resourceExhausted, `The message is over ${MAX_MESSAGE_BYTES} bytes`),
  queryTooLarge: new Status(CODE.resourceExhausted, `The message is over ${MAX_QUERY_BYTES} bytes`),
  metadataTooLarge: new Status(CODE.resourceExhausted, `The metadata is over ${MAX_HEADER_BYTES} bytes`),
  overloaded: new Status(CODE.resourceExhausted, 'Weir has no memory for more calls from this connection'),
  tooBusy: new Status(CODE.resourceExhausted, 'Weir is getting more calls than it can answer in time'),
  tooManyStreams: new Status(CODE.resourceExhausted, 'Too many streaming calls are open'),
  noMethod: new Status(CODE.unimplemented, 'Weir has no such method'),
  notOneMessage: new Status(CODE.unimplemented, 'A unary call has one message'),
  unknownEncoding: new Status(CODE.unimplemented, 'Weir takes only gzip and deflate'),
  cutShort: new Status(CODE.internal, 'The message is cut short'),
  badCompression: new Status(CODE.internal, 'The message is not compressed as grpc-encoding says'),
  streamFailed: new Status(CODE.unavailable, 'The stream failed; open it again'),
  reconnect: new Status(CODE.unavailable, 'This connection is being replaced; open the stream again'),
};

export const NOT_GRPC: Response = {
  headers: encodeFields({ ':status': '415' }),
  body: Buffer.from('This port serves only gRPC\n'),
};

export const succeeded = (message: Buffer): Response => ({ headers: HEADERS, body: message, trailers: OK });
