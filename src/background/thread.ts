import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { type Bundle, fromBundle, toBundle } from './pieces.js';
import { isSmall } from './size.js';
import { inSlices, mapInSteps } from './steps.js';

// Work that cannot be cut into steps, such as a library's parsing of YAML, runs on a second thread.

/** The thread's memory goes back to the system when it ends. */
const IDLE_MS = 3000;

/** A thread runs compiled code, even where the caller is run from `src/`. */
const compiled = (module: string): URL => new URL(`../../dist/${module}`, import.meta.url);

/** An exported function from plain data to plain data. */
type Job<Input, Output> = (input: Input) => Output;

export interface Order {
  readonly url: string;
  readonly name: string;
  readonly input: Bundle;
}

let thread: Worker | undefined;
let idle: NodeJS.Timeout | undefined;
let lastOrder: Promise<unknown> = Promise.resolve();

function endThread(): void {
  thread?.postMessage('end');
  thread = undefined;
}

async function carryOut(order: Order): Promise<Bundle> {
  clearTimeout(idle);
  // Some of an application's own flags, such as --input-type, would stop a thread from starting.
  thread ??= new Worker(compiled('background/thread-main.js'), { execArgv: [] });
  try {
    thread.ref();
    thread.postMessage(order);
    const [output] = await once(thread, 'message');
    thread.unref();
    idle = setTimeout(endThread, IDLE_MS).unref();
    return output;
  } catch (error) {
    endThread();
    throw error;
  }
}

/**
 * @param module where `job` is exported, from the top of `src/`
 * @example const checkElsewhere = onThread('runtime/policy-source.js', checkFiles);
 */
export function onThread<Input, Output>(module: string, job: Job<Input, Output>): (input: Input) => Promise<Output> {
  return async (input) => {
    const order = { url: compiled(module).href, name: job.name, input: await inSlices(toBundle(input)) };
    const output = lastOrder.then(() => carryOut(order));
    lastOrder = output.then(
      () => {},
      () => {},
    );
    return output.then(
      (bundle) => inSlices(fromBundle<Output>(bundle)),
      // A bundler leaves the thread's files behind, and a deployment may remove them. A stall is better than no reload.
      (error) => (error.code?.endsWith('MODULE_NOT_FOUND') ? job(input) : Promise.reject(error)),
    );
  };
}

/** As `onThread`, for a job whose time goes by the size of its input. A small one is not worth a thread. */
export function onThreadIfLarge<Input, Output>(
  module: string,
  job: Job<Input, Output>,
  isQuick: (input: Input) => boolean = isSmall,
): (input: Input) => Promise<Output> {
  const elsewhere = onThread(module, job);
  return async (input) => (isQuick(input) ? (await inSlices(mapInSteps([input], job)))[0]! : elsewhere(input));
}
