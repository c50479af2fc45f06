import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { temporaryDirectory } from '../support/cleanup.js';
import { startProcess } from '../support/processes.js';

const V8_MODULE = new URL('../../dist/cli/v8.js', import.meta.url);

/** How often V8 makes the hidden class of a tick in a process that has full collections between its ticks. */
async function classesMade(setUp) {
  const logFile = join(await temporaryDirectory(), 'v8.log');
  const script = `
    import { setTimeout as sleep } from 'node:timers/promises';
    import { keepTicksFast } from '${V8_MODULE}';
    ${setUp}
    for (let lull = 0; lull < 5; lull++) {
      await new Promise((resolve) => process.nextTick(resolve));
      await sleep(1);
      gc();
    }`;
  const logging = ['--log-maps', '--no-log-maps-details', '--no-logfile-per-isolate', `--logfile=${logFile}`];
  const forgetting = ['--expose-gc', '--retain-maps-for-n-gc=0'];
  await startProcess(process.execPath, [...logging, ...forgetting, '--input-type=module', '-e', script]).exited;
  return (await readFile(logFile, 'latin1')).match(/^map,Transition,.*,args$/gm).length;
}

it('keeps the hidden class of a tick through collections that would drop it', async () => {
  expect((await classesMade('')) - (await classesMade('keepTicksFast();'))).toBeGreaterThanOrEqual(4);
});
