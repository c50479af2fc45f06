import type { Redis } from 'ioredis';
import { encodeCalls } from './encoder.js';
import type { Script, ScriptCall } from './script.js';

/** Hears Redis's replies, one for each call, in order. */
export interface ReplyListener {
  resolve(reply: unknown): void;
  reject(error: Error): void;
}

/** Sends a script by its digest, and whole if Redis does not know it. `asking` follows a cluster's ASK redirect. */
export async function evaluate(
  client: Redis,
  script: Script,
  { keys, args }: Pick<ScriptCall, 'keys' | 'args'>,
  { asking = false, isKnown = true } = {},
): Promise<unknown> {
  if (asking) client.asking().catch(() => {});
  const command = isKnown ? 'evalsha' : 'eval';
  const all = [isKnown ? script.sha : script.text, `${keys.length}`, ...keys, ...args];
  try {
    return await (script.binary ? client.callBuffer(command, all) : client.call(command, all));
  } catch (error) {
    if (!isKnown || !isUnknownScript(error as Error)) throw error;
    return evaluate(client, script, { keys, args }, { asking, isKnown: false });
  }
}

export const isUnknownScript = ({ message }: Error): boolean => message.startsWith('NOSCRIPT');

/**
 * Sends calls of a script by its digest, in one write, and has the replies given to one listener as bytes.
 * An ioredis command for each call would cost more than all else that Weir does for a small script.
 */
export function evaluateAll(
  client: Redis,
  script: Script,
  calls: readonly ScriptCall[],
  listener: ReplyListener,
): void {
  const command = {
    name: 'evalsha',
    args: [],
    resolve: (reply: unknown) => listener.resolve(reply),
    reject: (error: Error) => listener.reject(error),
  };
  const awaited = { command, select: 0 } as unknown as ReturnType<Redis['commandQueue']['pop']>;
  for (let count = 0; count < calls.length; count++) client.commandQueue.push(awaited!);
  client.stream.write(encodeCalls(script, calls));
}
