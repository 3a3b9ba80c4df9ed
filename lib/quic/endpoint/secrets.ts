import { EMPTY_BYTES, encodeUtf8 } from '../../bytes/index.js';
import type { Aead, CryptoProvider } from '../../crypto/index.js';
import { RESET_TOKEN_LENGTH } from '../wire/frames.js';

/** The keys that servers with the same secrets have in common. The first of the secrets is the current one. */
export class Secrets {
  tokenKeys: readonly Aead[] = [];
  private resetKeys: readonly Uint8Array[] = [];

  /** `resetSecret` is as in `ServerOptions`. */
  constructor(
    private readonly crypto: CryptoProvider,
    secrets: readonly Uint8Array[],
    private readonly resetSecret?: () => Uint8Array | undefined,
  ) {
    this.set(secrets);
  }

  set(secrets: readonly Uint8Array[]): void {
    const { crypto } = this;
    const derive = (secret: Uint8Array, label: string): Uint8Array =>
      crypto.hkdfExpand('sha256', crypto.hkdfExtract('sha256', EMPTY_BYTES, secret), encodeUtf8(label), 32);
    this.tokenKeys = secrets.map((secret) => crypto.createAead('aes-256-gcm', derive(secret, 'quillon token 1')));
    this.resetKeys = secrets.map((secret) => derive(secret, 'quillon reset 1'));
  }

  get count(): number {
    return this.resetKeys.length;
  }

  /** RFC 9000 §10.3.2. */
  resetToken(id: Uint8Array, secretIndex: number = 0): Uint8Array {
    const key = this.resetSecret?.() ?? this.resetKeys[secretIndex];
    return this.crypto.hmac('sha256', key, id).slice(0, RESET_TOKEN_LENGTH);
  }
}
