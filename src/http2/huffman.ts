import { COMPRESSION_ERROR, ConnectionError } from './protocol.js';

/** The length of each symbol's code in RFC 7541, appendix B, in base 36. The code is canonical, so they define it. */
const CODE_LENGTHS =
  'dnsssssssoussussssssssusssssssss6aacd68baa8b8666555666666678f6cad677777777777777777777' +
  '77878djde6f56565666577666567655677777fbedskmkkmmmnmnnnnnonoomnonnnnlmnmnnomlkmmnnlnmmo' +
  'lmnnllmlnmnnkmmmnmmnqqkjmnmpqqqrrqopjlqrrqrollqqsrrrkoklmllnmmppooqnqrqqrrrrrsrrrrrqu';
const END_OF_STRING = 256;

/** A binary tree: node n's children are at 2n and 2n + 1. A leaf is the complement of its symbol. */
function buildTree(): Int16Array {
  const lengths = [...CODE_LENGTHS].map((digit) => Number.parseInt(digit, 36));
  const tree = new Int16Array(512);
  let [nodes, code, length] = [1, 0, 0];
  for (const symbol of [...lengths.keys()].sort((a, b) => lengths[a]! - lengths[b]! || a - b)) {
    code <<= lengths[symbol]! - length;
    length = lengths[symbol]!;
    let node = 0;
    for (let shift = length - 1; shift > 0; shift--) {
      const branch = 2 * node + ((code >> shift) & 1);
      tree[branch] ||= nodes++;
      node = tree[branch]!;
    }
    tree[2 * node + (code++ & 1)] = ~symbol;
  }
  return tree;
}

const TREE = buildTree();

export function decodeHuffman(bytes: Buffer, start: number, end: number): string {
  // No code is shorter than five bits.
  const text = Buffer.allocUnsafe(Math.floor(((end - start) * 8) / 5));
  let length = 0;
  let node = 0;
  let pendingBits = 0;
  for (let index = start; index < end; index++) {
    const byte = bytes[index]!;
    for (let shift = 7; shift >= 0; shift--) {
      node = TREE[2 * node + ((byte >> shift) & 1)]!;
      pendingBits++;
      if (node >= 0) continue;
      if (~node === END_OF_STRING) throw new ConnectionError(COMPRESSION_ERROR, 'an end-of-string symbol');
      text[length++] = ~node;
      node = pendingBits = 0;
    }
  }
  const padding = (1 << pendingBits) - 1;
  if (pendingBits > 7 || (bytes[end - 1]! & padding) !== padding)
    throw new ConnectionError(COMPRESSION_ERROR, 'bad padding');
  return text.toString('latin1', 0, length);
}
