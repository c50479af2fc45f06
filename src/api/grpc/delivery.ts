import type { Checks } from '../checks.js';
import type { Answer, Method } from './method.js';

/** A unary call, on either server. */
export interface Recipient {
  /** It was cancelled, or has failed. */
  readonly isGone: boolean;
  /** Set once its reply is held. The call runs it when it ends, however it ends. */
  letGo: (() => void) | undefined;
  send(message: Buffer): void;
  refuse(error: unknown): void;
}

/** Sends an answer after its delay, during which only its bytes are kept. A reply that nobody gets frees its slots. */
export function deliver(
  checks: Checks,
  method: Method,
  { response, delayMs, tickets }: Answer,
  recipient: Recipient,
): void {
  try {
    if (recipient.isGone) checks.abandon(tickets).catch((error) => recipient.refuse(error));
    else if (delayMs) hold(checks, method.encode(response), delayMs, tickets, recipient);
    else recipient.send(method.encode(response));
  } catch (error) {
    recipient.refuse(error);
  }
}

function hold(
  checks: Checks,
  message: Buffer,
  delayMs: number,
  tickets: Answer['tickets'],
  recipient: Recipient,
): void {
  const cancel = checks.delayed.delay(delayMs, () => recipient.send(message), message.length);
  recipient.letGo = () => {
    if (cancel()) checks.abandon(tickets).catch((error) => recipient.refuse(error));
  };
}
