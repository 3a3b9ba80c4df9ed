import type { ConnectionTracer } from '../../quic/index.js';

export type Tracing = (originalId: Uint8Array, isServer: boolean) => ConnectionTracer;

export function qlogTracing(_folder: string | undefined): Tracing | undefined {
  return undefined;
}
