import type { Script, ScriptCall } from './script.js';

// Writes commands in Redis's protocol straight into bytes. Joining their text first would copy each key three times.

const [DOLLAR, RETURN, NEWLINE] = Buffer.from('$\r\n');
/** Room for a length and the line ends around one argument. */
const FRAMING_BYTES = 16;
const MAX_BYTES_A_UNIT = 3;
const SCRATCH = Buffer.allocUnsafeSlow(64 * 1024);

let output = SCRATCH;
let end = 0;

function reserve(bytes: number): void {
  const needed = end + bytes + FRAMING_BYTES;
  if (needed > output.length) output = Buffer.concat([output], 2 * needed);
}

function endLine(): void {
  output[end++] = RETURN!;
  output[end++] = NEWLINE!;
}

function header(length: number): void {
  const digits = `${length}`;
  output[end++] = DOLLAR!;
  for (let index = 0; index < digits.length; index++) output[end++] = digits.charCodeAt(index);
  endLine();
}

function bytesArgument(bytes: Buffer): void {
  reserve(bytes.length);
  header(bytes.length);
  output.set(bytes, end);
  end += bytes.length;
  endLine();
}

/** Takes the text for ASCII, and starts again if it was not. */
function textArgument(text: string): void {
  const start = end;
  reserve(MAX_BYTES_A_UNIT * text.length);
  header(text.length);
  const isAscii = output.write(text, end) === text.length;
  end = isAscii ? end + text.length : start;
  if (isAscii) endLine();
  else bytesArgument(Buffer.from(text));
}

/** One EVALSHA for each call. */
export function encodeCalls({ sha }: Script, calls: readonly ScriptCall[]): Buffer {
  for (const { keys, args } of calls) {
    const count = `${keys.length}`;
    const opening = `*${3 + keys.length + args.length}\r\n$7\r\nevalsha\r\n$40\r\n${sha}\r\n$${count.length}\r\n${count}\r\n`;
    reserve(opening.length);
    end += output.write(opening, end);
    for (const key of keys) textArgument(key);
    for (const arg of args) typeof arg === 'string' ? textArgument(arg) : bytesArgument(arg);
  }
  const encoded = Buffer.allocUnsafe(end);
  output.copy(encoded, 0, 0, end);
  [output, end] = [SCRATCH, 0];
  return encoded;
}
