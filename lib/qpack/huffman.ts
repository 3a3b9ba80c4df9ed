import { DecodeError } from '../bytes/index.js';

/** The length in bits of each symbol's code (RFC 7541 Appendix B). The code is canonical, so the lengths define it. */
const CODE_LENGTHS = new Uint8Array([
  13, 23, 28, 28, 28, 28, 28, 28, 28, 24, 30, 28, 28, 30, 28, 28, 28, 28, 28, 28, 28, 28, 30, 28, 28, 28, 28, 28, 28,
  28, 28, 28, 6, 10, 10, 12, 13, 6, 8, 11, 10, 10, 8, 11, 8, 6, 6, 6, 5, 5, 5, 6, 6, 6, 6, 6, 6, 6, 7, 8, 15, 6, 12, 10,
  13, 6, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 8, 7, 8, 13, 19, 13, 14, 6, 15, 5, 6, 5, 6,
  5, 6, 6, 6, 5, 7, 7, 6, 6, 6, 5, 6, 7, 6, 5, 5, 6, 7, 7, 7, 7, 7, 15, 11, 14, 13, 28, 20, 22, 20, 20, 22, 22, 22, 23,
  22, 23, 23, 23, 23, 23, 24, 23, 24, 24, 22, 23, 24, 23, 23, 23, 23, 21, 22, 23, 22, 23, 23, 24, 22, 21, 20, 22, 22,
  23, 23, 21, 23, 22, 22, 24, 21, 22, 23, 23, 21, 21, 22, 21, 23, 22, 23, 23, 20, 22, 22, 22, 23, 22, 22, 23, 26, 26,
  20, 19, 22, 23, 22, 25, 26, 26, 26, 27, 27, 26, 24, 25, 19, 21, 26, 27, 27, 26, 27, 24, 21, 21, 26, 26, 28, 27, 27,
  27, 20, 24, 20, 21, 22, 21, 21, 23, 22, 22, 25, 25, 24, 24, 26, 23, 26, 27, 26, 26, 27, 27, 27, 27, 27, 28, 27, 27,
  27, 27, 27, 26, 30,
]);
const EOS = 256;
const CODES = assignCodes();

// Decoding takes four bits at a time. A state is an inner node of the code's tree, and a step holds the next state in
// its low byte, a finished symbol in the byte above, and these flags.
const EMITS = 1 << 16;
const FAILS = 1 << 17;
/** The input may end here: what follows the last symbol is at most seven 1 bits (RFC 7541 §5.2). */
const MAY_END = 1 << 18;
const STEPS = buildSteps();

function assignCodes(): Uint32Array {
  const codes = new Uint32Array(EOS + 1);
  const symbols = [...codes.keys()].sort((a, b) => CODE_LENGTHS[a] - CODE_LENGTHS[b] || a - b);
  for (let i = 1; i < symbols.length; i++) {
    const [previous, symbol] = [symbols[i - 1], symbols[i]];
    codes[symbol] = (codes[previous] + 1) << (CODE_LENGTHS[symbol] - CODE_LENGTHS[previous]);
  }
  return codes;
}

/** The two children of each inner node, in turn: another node's number, or the complement of a symbol. */
function buildTree(): Int16Array {
  const children = new Int16Array(2 * EOS);
  let nodes = 1;
  for (const [symbol, code] of CODES.entries()) {
    let node = 0;
    for (let bit = CODE_LENGTHS[symbol] - 1; bit > 0; bit--) {
      const slot = 2 * node + ((code >>> bit) & 1);
      children[slot] ||= nodes++;
      node = children[slot];
    }
    children[2 * node + (code & 1)] = ~symbol;
  }
  return children;
}

function buildSteps(): Uint32Array {
  const children = buildTree();
  const paddingNodes = [0];
  for (let bits = 0; bits < 7; bits++) paddingNodes.push(children[2 * paddingNodes[bits] + 1]);
  return new Uint32Array(16 * EOS).map((_, index) => {
    let node = index >> 4;
    let step = 0;
    for (let bit = 3; bit >= 0; bit--) {
      node = children[2 * node + ((index >> bit) & 1)];
      if (node >= 0) continue;
      step = ~node === EOS ? FAILS : EMITS | (~node << 8);
      node = 0;
    }
    return step | node | (paddingNodes.includes(node) ? MAY_END : 0);
  });
}

/** Assumes one byte a character. */
export function huffmanSize(text: string): number {
  let bits = 0;
  for (let i = 0; i < text.length; i++) bits += CODE_LENGTHS[text.charCodeAt(i) & 0xff];
  return Math.ceil(bits / 8);
}

/** Assumes room for `huffmanSize(text)` bytes at `offset`. */
export function huffmanEncode(text: string, output: Uint8Array, offset: number): void {
  let at = offset;
  let held = 0;
  let heldBits = 0;
  for (let i = 0; i < text.length; i++) {
    const symbol = text.charCodeAt(i) & 0xff;
    const code = CODES[symbol];
    // A long code goes in two parts, so that `held` never needs more than 32 bits.
    for (let missing = CODE_LENGTHS[symbol]; missing > 0; ) {
      const bits = Math.min(missing, 24);
      missing -= bits;
      held = (held << bits) | ((code >>> missing) & ((1 << bits) - 1));
      for (heldBits += bits; heldBits >= 8; heldBits -= 8) output[at++] = held >>> (heldBits - 8);
    }
  }
  if (heldBits > 0) output[at] = (held << (8 - heldBits)) | (0xff >> heldBits);
}

/** Returns the decoded length. Assumes room for 8/5 of the input: the shortest code has five bits. */
export function huffmanDecode(input: Uint8Array, start: number, end: number, output: Uint8Array): number {
  let length = 0;
  let step = MAY_END;
  let flags = 0;
  for (let i = start; i < end; i++) {
    const high = STEPS[((step & 0xff) << 4) | (input[i] >> 4)];
    if (high & EMITS) output[length++] = high >> 8;
    step = STEPS[((high & 0xff) << 4) | (input[i] & 0x0f)];
    if (step & EMITS) output[length++] = step >> 8;
    flags |= high | step;
  }
  if (flags & FAILS) throw new DecodeError('a Huffman string contains EOS');
  if (!(step & MAY_END)) throw new DecodeError('a Huffman string has invalid padding');
  return length;
}
