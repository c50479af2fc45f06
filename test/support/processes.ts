import { type ChildProcess, spawn } from 'node:child_process';
import { onCleanUp } from './cleanup.js';
import { eventually } from './eventually.js';

const START_TIMEOUT_MS = 25_000;
const STOP_TIMEOUT_MS = 10_000;

export interface ProcessOptions {
  cwd?: string;
  env?: Record<string, string | undefined>;
  input?: string | Uint8Array;
}

export interface ProcessResult {
  /** Null when a signal ended the process. */
  code: number | null;
  stdout: string;
  stderr: string;
}

export interface RunningProcess {
  pid: number;
  exited: Promise<ProcessResult>;
  /** Standard output and error so far, interleaved. */
  output(): string;
  /** Polls `isReady`. Fails with the process's output if it exits first or takes too long. */
  waitUntil(isReady: () => unknown): Promise<void>;
  /** Gives the exit code. A process that ignores the signal is killed. */
  stop(signal?: NodeJS.Signals): Promise<number | null>;
}

// The last resort, for a worker that crashes before it cleans up.
const children = new Set<ChildProcess>();
process.once('exit', () => {
  for (const child of children) child.kill('SIGKILL');
});

export function startProcess(command: string, args: string[], options: ProcessOptions = {}): RunningProcess {
  const child = spawn(command, args, { cwd: options.cwd, env: { ...inheritedEnvironment(), ...options.env } });
  children.add(child);
  const captured = { stdout: '', stderr: '', both: '' };
  const capture = (stream: 'stdout' | 'stderr', text: string) => {
    captured[stream] += text;
    captured.both += text;
  };
  child.stdout.setEncoding('utf8').on('data', (text) => capture('stdout', text));
  child.stderr.setEncoding('utf8').on('data', (text) => capture('stderr', text));
  child.on('error', (error) => capture('stderr', `${error.message}\n`));
  // A program may exit without reading its input.
  child.stdin.on('error', () => {}).end(options.input);

  const exited = new Promise<ProcessResult>((resolve) => {
    child.once('close', (code) => {
      children.delete(child);
      resolve({ code, stdout: captured.stdout, stderr: captured.stderr });
    });
  });

  async function stop(signal: NodeJS.Signals = 'SIGTERM') {
    child.kill(signal);
    child.kill('SIGCONT'); // a test may have frozen it
    const lastResort = setTimeout(() => child.kill('SIGKILL'), STOP_TIMEOUT_MS);
    const { code } = await exited;
    clearTimeout(lastResort);
    return code;
  }

  async function waitUntil(isReady: () => unknown) {
    try {
      await eventually(() => !children.has(child) || isReady(), START_TIMEOUT_MS);
      if (!children.has(child)) throw new Error(`exited with ${child.exitCode ?? child.signalCode}`);
    } catch (cause) {
      await stop('SIGKILL');
      throw new Error(`${command} ${args.join(' ')} did not become ready:\n${captured.both}`, { cause });
    }
  }

  onCleanUp(() => stop('SIGKILL'));
  return { pid: child.pid!, exited, output: () => captured.both, waitUntil, stop };
}

export function runProcess(command: string, args: string[], options?: ProcessOptions): Promise<ProcessResult> {
  return startProcess(command, args, options).exited;
}

/** Gives standard output, and fails with all the output unless the exit code is 0. */
export async function runOrThrow(command: string, args: string[], options?: ProcessOptions): Promise<string> {
  const { code, stdout, stderr } = await runProcess(command, args, options);
  if (code !== 0) throw new Error(`${command} ${args.join(' ')} exited with ${code}:\n${stdout}${stderr}`);
  return stdout;
}

// A developer's own WEIR_REDIS must never point a test at a real deployment.
function inheritedEnvironment() {
  return Object.fromEntries(Object.entries(process.env).filter(([name]) => !name.startsWith('WEIR_')));
}
