// A server with several addresses and a client, each in a network namespace of its own, joined by one veth pair.
import { execFileSync } from 'node:child_process';
import t from 'tap';
import { authority, IS_ROOT, needs, program, run, testIdentity, until } from '../launch/index.js';
import { startApp } from './deploy/start.js';

const PORT = 4433;
const [SERVER, CLIENT] = ['server', 'client'].map((role) => `quillon-${role}-${process.pid}`);
const ADDRESSES = ['10.77.0.1', '10.77.0.2', 'fd77::1', 'fd77::2'];
const ip = (line) => execFileSync(program('ip'), line.split(' '));
const inside = (namespace) => [program('ip'), 'netns', 'exec', namespace];

function addAddress(namespace, address) {
  ip(`-n ${namespace} address add ${address}${address.includes(':') ? '/64 dev link0 nodad' : '/24 dev link0'}`);
}

/** curl connects its socket, so it hears no reply from an address that it did not dial. */
async function get(address, path = '/') {
  const { caFile } = await testIdentity();
  const [command, ...prefix] = inside(CLIENT);
  const route = `localhost:${PORT}:${authority(address, PORT)}`;
  const flags = ['-sS', '--noproxy', '*', '--http3-only', '--max-time', 10, '--cacert', caFile, '--connect-to', route];
  const { code, stdout, stderr } = await run(command, [
    ...prefix,
    program('curl'),
    ...flags,
    `https://localhost:${PORT}${path}`,
  ]);
  return code === 0 ? JSON.parse(stdout) : { localAddress: stderr };
}

const dialled = async (address) => (await get(address)).localAddress.replace('::ffff:', '');

t.test('in network namespaces', IS_ROOT ? needs('ip', 'curl') : { skip: 'namespaces need root' }, async (t) => {
  for (const namespace of [SERVER, CLIENT]) {
    ip(`netns add ${namespace}`);
    process.on('exit', () => ip(`netns delete ${namespace}`));
  }
  ip(`link add link0 netns ${SERVER} mtu 1280 type veth peer name link0 netns ${CLIENT} mtu 1280`);
  for (const address of ADDRESSES) addAddress(SERVER, address);
  for (const address of ['10.77.0.100', 'fd77::100']) addAddress(CLIENT, address);
  for (const namespace of [SERVER, CLIENT])
    for (const link of ['lo', 'link0']) ip(`-n ${namespace} link set ${link} up`);
  await until(() => String(ip(`-n ${SERVER} link show link0`)).includes('state UP'), 'the link');
  const start = (t, options) => startApp(t, { port: PORT, ...options }, { prefix: inside(SERVER) });

  await t.test('the kernel alone would answer from one address', async (t) => {
    t.match(String(ip(`-n ${SERVER} route get 10.77.0.100`)), 'src 10.77.0.1 ');
  });

  await t.test('replies leave from the address that was dialled, also one that came later', async (t) => {
    await start(t);
    for (const address of ADDRESSES) t.equal(await dialled(address), address);
    addAddress(SERVER, '10.77.0.3');
    t.equal(await dialled('10.77.0.3'), '10.77.0.3');
  });

  await t.test('in a cluster, on 0.0.0.0', async (t) => {
    await start(t, { host: '0.0.0.0', workers: 2 });
    for (const address of [...ADDRESSES.slice(0, 2), ...ADDRESSES.slice(0, 2)])
      t.equal(await dialled(address), address);
  });

  await t.test("with accelerate, don't-fragment keeps packets within the link's MTU", async (t) => {
    await start(t, { accelerate: true });
    for (const [address, headers] of [
      ['10.77.0.2', 28],
      ['fd77::2', 48],
    ]) {
      const { pathMtu, localAddress } = await get(address, '/?size=2000000&delay=300');
      t.match(localAddress, address);
      t.ok(pathMtu >= 1200 && pathMtu <= 1280 - headers, `${pathMtu} bytes to ${address}`);
    }
  });
});
