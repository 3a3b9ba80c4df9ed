const TAG_LENGTH = 16;
const NO_MASKS = new Uint8Array(1 << 16);

function createAead(_name, key) {
  const tagByte = (nonce, i) => key[i] ^ nonce[i % nonce.length];
  return {
    seal(nonce, buffer, _start, _payloadStart, payloadEnd) {
      for (let i = 0; i < TAG_LENGTH; i++) buffer[payloadEnd + i] = tagByte(nonce, i);
    },
    open(nonce, buffer, _start, payloadStart, end) {
      const payloadEnd = end - TAG_LENGTH;
      if (payloadEnd < payloadStart) return null;
      for (let i = 0; i < TAG_LENGTH; i++) if (buffer[payloadEnd + i] !== tagByte(nonce, i)) return null;
      return Buffer.from(buffer.subarray(payloadStart, payloadEnd));
    },
  };
}

/** `provider` without encryption, for long simulations. It notices a wrong key or nonce, but not a changed payload. */
export function withNullCipher(provider) {
  return { ...provider, name: 'null', createAead, createHeaderCipher: () => ({ masks: () => NO_MASKS }) };
}
