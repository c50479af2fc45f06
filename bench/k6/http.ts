import http from 'k6/http';
import type { Options } from 'k6/options';
import { nextUser, optionsFor, record } from './scenarios.ts';

export const options: Options = optionsFor('http_req_duration');

http.setResponseCallback(http.expectedStatuses(200, 429));

export default function sendCheck(): void {
  const { status, body } = http.post(
    `http://weir-${1 + (__VU % 2)}:8080/v1/check`,
    JSON.stringify({ user: nextUser() }),
  );
  record(status === 200 || status === 429 ? JSON.parse(body as string) : undefined);
}
