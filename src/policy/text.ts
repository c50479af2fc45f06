import { isUtf8 } from 'node:buffer';

/** Tells a Unicode encoding from a byte-order mark, or from where the zero bytes of ASCII fall. */
export function encodingOf([first, second]: Uint8Array): 'utf-8' | 'utf-16le' | 'utf-16be' {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || first === 0) return 'utf-16be';
  return 'utf-8';
}

/** Decodes a file as editors save it. A legacy code page cannot be told from its bytes, so it is never guessed. */
export function decodeText(bytes: Buffer): string {
  const encoding = encodingOf(bytes);
  const text = new TextDecoder(encoding).decode(bytes).replace(/\r\n?/g, '\n');
  if (text.includes('\0')) throw new Error('this is not UTF-8 or UTF-16 text; save the file as UTF-8');
  if (encoding === 'utf-8' && !isUtf8(bytes)) {
    // What is only in a comment cannot be misread.
    const line = text.split('\n').findIndex((written) => written.replace(/^\s*#.*/, '').includes('\ufffd'));
    if (line >= 0) throw new Error(`line ${line + 1} is not UTF-8 (a legacy code page?); save the file as UTF-8`);
  }
  return text;
}
