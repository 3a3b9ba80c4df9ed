// The usual relay runs on node:dgram, which wipes the ECN bits. This one keeps them, and marks some as congested.
import { authority, isUdpBound, spawnBuilt, testIdentity } from '../launch/index.js';

/** Takes the options of `Relay.start`, but impairs nothing, and tells the observer of the datagrams when it closes. */
export async function startEcnRelay({ target, hosts: [host], port, observer }) {
  const job = { address: authority(host, port), target: authority(target.address, target.port) };
  const child = spawnBuilt('go-peer', 'ecn-relay', { ...job, identity: await testIdentity() });
  await child.waitFor(() => isUdpBound(port, host));
  const { onArrival, onDeparture } = observer;
  return {
    impair() {},
    async close() {
      await child.stop();
      // The last line may be cut off.
      for (const line of child.stdout.toString().split('\n').slice(0, -1)) {
        const { from, port: path, ecn, leaving, bytes } = JSON.parse(line);
        const client = { address: host, port: path };
        const transit = { from, client, path, ecn, leaving, fate: 'passed', bytes: Buffer.from(bytes, 'base64') };
        onArrival(transit);
        onDeparture(transit);
      }
    },
  };
}
