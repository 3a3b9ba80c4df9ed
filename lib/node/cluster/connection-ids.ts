import { type Cipher, createCipheriv, createDecipheriv, type Decipher, randomFillSync } from 'node:crypto';
import type { ConnectionIdGenerator } from '../../quic/index.js';

const BLOCK_LENGTH = 16;
const SERVER_ID_LENGTH = 4;

/**
 * Connection ids in the single-pass format of QUIC-LB (draft-ietf-quic-load-balancers): one octet with the
 * configuration and the length, then one AES block that hides the server id, here a worker's id, and a nonce.
 */
export class RoutableIds implements ConnectionIdGenerator {
  readonly length: number = 1 + BLOCK_LENGTH;
  private readonly firstOctet: number;
  private readonly cipher: Cipher;
  private readonly decipher: Decipher;
  private readonly plaintext = Buffer.alloc(BLOCK_LENGTH);

  constructor(key: Uint8Array, serverId: number, configId: number = 0) {
    this.firstOctet = (configId << 5) | BLOCK_LENGTH;
    this.cipher = createCipheriv('aes-128-ecb', key, null);
    this.decipher = createDecipheriv('aes-128-ecb', key, null).setAutoPadding(false);
    this.plaintext.writeUInt32BE(serverId);
  }

  generate(): Uint8Array {
    const id = new Uint8Array(this.length);
    id[0] = this.firstOctet;
    id.set(this.cipher.update(randomFillSync(this.plaintext, SERVER_ID_LENGTH)), 1);
    return id;
  }

  /** An id that a client chose gives undefined or a random number. */
  serverIdOf(id: Uint8Array): number | undefined {
    if (id.length !== this.length || id[0] !== this.firstOctet) return undefined;
    return this.decipher.update(id.subarray(1)).readUInt32BE();
  }
}
