import { Client, StatusOK } from 'k6/net/grpc';
import type { Options } from 'k6/options';
import { nextUser, optionsFor, record } from './scenarios.ts';

export const options: Options = optionsFor('grpc_req_duration');

const client = new Client();
client.load(['../../proto'], 'weir/v1/weir.proto');
let connected = false;

export default function sendCheck(): void {
  if (!connected) client.connect(`weir-${1 + (__VU % 2)}:8081`, { plaintext: true });
  connected = true;
  const { status, message } = client.invoke('weir.v1.RateLimiter/Check', { user: nextUser() });
  record(status === StatusOK ? message : undefined);
}
