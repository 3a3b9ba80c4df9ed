import { randomBytes } from 'node:crypto';
import { isBuiltin } from 'node:module';
import fc from 'fast-check';
import t from 'tap';
import { getCryptoProvider } from '../../../dist/crypto/index.js';
import { loadAcceleration } from '../../../dist/node/accelerate/index.js';
import { Arena } from '../../../dist/node/accelerate/native.js';
import { testCrypto } from '../../../dist/node/accelerate/self-test.js';
import { dgramSockets } from '../../../dist/node/sockets/index.js';
import { needsIcmp } from '../../support/systems.js';
import { ask, freePort, needsIPv6, runProgram, startClient, startServer, until } from '../udp/support.js';

const supported = process.platform === 'linux' && ['x64', 'arm64'].includes(process.arch);
const needsLinux = supported ? {} : { skip: 'accelerate needs Linux on x64 or arm64' };
const fast = supported ? loadAcceleration() : undefined;
const portable = getCryptoProvider('node');

function open(t, provider, options) {
  const received = [];
  const errors = [];
  const socket = provider.open(
    { address: '127.0.0.1', port: 0, ...options },
    {
      onDatagram: (bytes, { address, port }, _, ecn) =>
        received.push({ bytes: Buffer.from(bytes), address, port, ecn }),
      onError: (error) => errors.push(error.code),
    },
  );
  t.teardown(() => socket.close());
  return { socket, received, errors };
}

function sendAll(socket, datagrams, remote, ecn = 0) {
  for (const bytes of datagrams) socket.send(bytes, 0, bytes.length, remote, ecn);
  socket.flush();
}

t.test('it takes koffi, unless node:ffi is asked for', needsLinux, async (t) => {
  t.equal(fast.native.name, process.env.QUILLON_ACCELERATE === 'ffi' ? 'node:ffi' : 'koffi');
});

/** Runs an echo in a process where requiring koffi runs `stub`. */
function echoWithKoffiAs(stub, flags) {
  return runProgram(
    `import Module from 'node:module';
     const { require } = Module.prototype;
     Module.prototype.require = function (id) { return id === 'koffi' ? ${stub} : require.call(this, id); };
     const server = await quic.listen({ ...support.serverOptions, accelerate: true }, support.echo);
     const client = await quic.connect({ ...support.clientOptions, port: server.address().port, accelerate: true });
     console.log(await support.ask(client, 'echo'));
     await server.close();`,
    { NODE_OPTIONS: flags, QUILLON_ACCELERATE: '' },
  );
}

const ABSENT = `Module._resolveFilename(id, { paths: [] })`;

t.test('without a binding, it warns once with the command, and takes the portable path', needsLinux, async (t) => {
  for (const [stub, cure] of [
    [ABSENT, /koffi is not installed\. Run: npm install koffi$/m],
    [`{ version: '2.9.0' }`, /koffi 2\.9\.0 is too old\. Run: npm install koffi@3$/m],
  ]) {
    const { code, stdout, stderr } = await echoWithKoffiAs(stub, isBuiltin('node:ffi') ? '--no-experimental-ffi' : '');
    t.same([code, stdout], [0, 'echo\n']);
    t.equal(stderr.match(/QUILLON_ACCELERATE.*portable path/g).length, 1);
    t.match(stderr, cure);
  }
});

t.test(
  'without koffi, it takes node:ffi',
  isBuiltin('node:ffi') ? needsLinux : { skip: 'needs Node 26' },
  async (t) => {
    const { stdout, stderr } = await echoWithKoffiAs(ABSENT, '');
    t.equal(stdout, 'echo\n');
    t.notMatch(stderr, /QUILLON_ACCELERATE/);
  },
);

t.test('the self-test notices a cipher that is wrong, or that accepts a forgery', async (t) => {
  const withAead = (change) => ({ ...portable, createAead: (name, key) => change(portable.createAead(name, key)) });
  t.doesNotThrow(() => testCrypto(portable, portable));
  const noSeal = withAead((aead) => ({ seal() {}, open: aead.open.bind(aead) }));
  t.throws(() => testCrypto(noSeal, portable), /self-test of aes-128-gcm/);
  const gullible = withAead((aead) => ({
    seal: aead.seal.bind(aead),
    open: (...args) => aead.open(...args) ?? new Uint8Array(0),
  }));
  t.throws(() => testCrypto(gullible, portable), /self-test of aes-128-gcm/);
});

t.test('keys that take turns on the shared contexts agree with node:crypto', needsLinux, async (t) => {
  const names = ['aes-128-gcm', 'aes-128-gcm', 'aes-256-gcm', 'chacha20-poly1305', 'chacha20-poly1305'];
  const keys = names.map((name) => {
    const key = randomBytes(name === 'aes-128-gcm' ? 16 : 32);
    return [fast.crypto, portable].map((provider) => ({
      aead: provider.createAead(name, key),
      header: provider.createHeaderCipher(name, key),
    }));
  });
  const steps = [fc.constantFrom(...keys), fc.nat(40), fc.nat(60), fc.nat(1500), fc.nat()];
  const agrees = fc.property(...steps, ([ours, theirs], start, headerLength, length, flip) => {
    const [payloadStart, nonce] = [start + headerLength, randomBytes(12)];
    const end = payloadStart + length + 16;
    const plain = randomBytes(end + 5);
    const [sealed, expected] = [ours, theirs].map(({ aead }) => {
      const packet = Buffer.from(plain);
      aead.seal(nonce, packet, start, payloadStart, end - 16);
      return packet;
    });
    const opened = ours.aead.open(nonce, sealed, start, payloadStart, end);
    const [mask, expectedMask] = [ours, theirs].map(({ header }) => header.masks(plain.subarray(0, 16)).subarray(0, 5));
    if (!sealed.equals(expected) || Buffer.compare(mask, expectedMask) !== 0) return false;
    sealed[start + (flip % (end - start))] ^= 1;
    const forged = ours.aead.open(nonce, sealed, start, payloadStart, end);
    return forged === null && plain.subarray(payloadStart, end - 16).equals(opened);
  });
  t.doesNotThrow(() => fc.assert(agrees, { seed: 1, numRuns: 400 }));
});

t.test("packets in the sockets' arena are sealed and opened in place", needsLinux, async (t) => {
  const { packets } = fast.sockets;
  const [key, nonce, plain] = [16, 12, 100].map((length) => randomBytes(length));
  const aead = fast.crypto.createAead('aes-128-gcm', key);
  const expected = Buffer.from(plain);
  portable.createAead('aes-128-gcm', key).seal(nonce, expected, 0, 10, 84);
  packets.bytes.set(plain, 1000);
  aead.seal(nonce, packets.bytes, 1000, 1010, 1084);
  const datagram = packets.slice(1000, 100);
  t.ok(expected.equals(datagram));
  const opened = aead.openInPlace(nonce, datagram, 0, 10, 100);
  t.ok(opened.buffer === packets.bytes.buffer && plain.subarray(10, 84).equals(opened));
  t.equal(aead.openInPlace(nonce, datagram, 0, 10, 100), null, 'what is there now is no valid packet');
  t.ok(expected.subarray(84).equals(datagram.subarray(84)), 'but its tag can still be read as a stateless reset');
  t.throws(() => aead.openInPlace(nonce, datagram, 0, 10, 101), RangeError, "past the datagram's end");
  const { length } = packets.bytes;
  t.throws(
    () => aead.seal(nonce, packets.bytes, length - 50, length - 40, length - 15),
    RangeError,
    "past the arena's",
  );
});

t.test('a socket shows the datagrams that came as one while it delivers them', needsLinux, async (t) => {
  const places = [];
  const onDatagram = (bytes, _remote, { burst }) => places.push(burst && [burst.indexOf(bytes), burst.length]);
  const socket = fast.sockets.open({ address: '127.0.0.1', port: 0 }, { onDatagram, onError: t.error });
  t.teardown(() => socket.close());
  for (const sizes of [[1200, 1200, 300], [500]]) {
    const datagrams = sizes.map((size) => randomBytes(size));
    sendAll(socket, datagrams, socket);
  }
  await until(() => places.length === 4);
  t.strictSame(places, [[0, 3], [1, 3], [2, 3], undefined]);
});

t.test('no bad length reaches C code', needsLinux, async (t) => {
  const aead = fast.crypto.createAead('aes-128-gcm', randomBytes(16));
  const [nonce, packet] = [randomBytes(12), new Uint8Array(100)];
  t.throws(() => fast.crypto.createAead('aes-256-gcm', randomBytes(16)), RangeError);
  t.throws(() => aead.seal(randomBytes(11), packet, 0, 10, 50), RangeError);
  t.throws(() => aead.seal(nonce, packet, -1, 10, 50), RangeError);
  t.throws(() => aead.seal(nonce, packet, 0, 50, 10), RangeError);
  t.throws(() => aead.seal(nonce, packet, 0, 10, 90), RangeError, 'no room for the tag');
  t.throws(() => aead.seal(nonce, packet, 0, 10, Number.NaN), RangeError);
  t.throws(() => aead.seal(nonce, new Uint8Array(70_000), 0, 10, 69_000), RangeError);
  t.throws(() => aead.open(nonce, packet, 0, 10, 101), RangeError);
  t.equal(aead.open(nonce, packet, 0, 10, 25), null, 'shorter than a tag');
  t.throws(() => fast.crypto.createHeaderCipher('aes-128-gcm', randomBytes(16)).masks(randomBytes(17)), RangeError);
  t.throws(() => new Arena(fast.native, 100).pointer(90, 11), RangeError);
});

for (const [name, provider, needs] of [
  ['portable', dgramSockets, {}],
  ['accelerated', fast?.sockets, needsLinux],
]) {
  t.test(`${name} sockets`, needs, async (t) => {
    for (const [from, to, bound, family] of [
      ['127.0.0.1', '127.0.0.1', '127.0.0.1', {}],
      ['::1', '::1', '::1', needsIPv6],
      ['::ffff:127.0.0.1', '::ffff:127.0.0.1', '::', needsIPv6],
    ]) {
      t.test(`datagrams of mixed sizes keep their bounds, order, source and ECN bits at ${to}`, family, async (t) => {
        const sender = open(t, provider, { address: bound });
        const { socket, received } = open(t, provider, { address: to });
        const sizes = [...Array(46).fill(1452), 700, 1452, 1200, 1200, 1300, 1, ...Array(70).fill(30)];
        const datagrams = sizes.map((size) => randomBytes(size));
        sendAll(sender.socket, datagrams, { address: to, port: socket.port }, 2);
        await until(() => received.length >= sizes.length);
        const source = { address: from, port: sender.socket.port, ecn: provider.ecn ? 2 : 0 };
        t.strictSame(
          received.map(({ bytes, ...rest }) => ({ ...rest, bytes: bytes.toString('base64') })),
          datagrams.map((bytes) => ({ ...source, bytes: bytes.toString('base64') })),
        );
      });
    }

    t.test('a datagram that cannot be sent does not take others with it', async (t) => {
      const { socket, received } = open(t, provider);
      const bytes = randomBytes(100);
      socket.send(bytes, 0, 100, { address: '127.0.0.1', port: 0 }, 0);
      socket.send(bytes, 0, 100, { address: '::1', port: socket.port }, 0);
      sendAll(socket, [bytes], socket);
      await until(() => received.length > 0);
      t.same(received[0].bytes, bytes);
    });

    t.test('a taken port is refused, and is free again as soon as close is called', async (t) => {
      const { socket } = open(t, provider);
      const { port } = socket;
      t.throws(() => open(t, provider, { port }), { code: 'EADDRINUSE', syscall: 'bind', address: '127.0.0.1', port });
      socket.close();
      t.equal(open(t, provider, { port }).socket.port, port);
    });

    t.test('a connected socket hears of a closed port, and works afterwards', needsIcmp, async (t) => {
      const remote = { address: '127.0.0.1', port: await freePort() };
      const { socket, errors, received } = open(t, provider, { remote });
      // The error that the first datagram causes goes to the call that sends the second.
      sendAll(socket, [randomBytes(10), randomBytes(20)], remote);
      await until(() => errors.length > 0);
      t.equal(errors[0], 'ECONNREFUSED');
      sendAll(open(t, provider, remote).socket, [randomBytes(10)], socket);
      await until(() => received.length > 0);
    });
  });
}

t.test('an accelerated end and a portable end understand each other', needsLinux, async (t) => {
  const text = randomBytes(500_000).toString('hex');
  for (const accelerate of [true, false]) {
    const server = await startServer(t, { accelerate });
    const client = await startClient(t, server.address().port, { accelerate: !accelerate });
    t.ok((await ask(client, text)) === text);
  }
});

t.test('a process can exit while datagrams wait on an accelerated socket', needsLinux, async (t) => {
  const { code, stderr } = await runProgram(`
    const server = await quic.listen({ ...support.serverOptions, accelerate: true }, support.echo);
    const client = await quic.connect({ ...support.clientOptions, port: server.address().port, accelerate: true });
    (await client.openStream()).resume().write(Buffer.alloc(1e7));
    setTimeout(() => { server.unref(); client.unref(); }, 20);`);
  t.equal(code, 0);
  t.notMatch(stderr, /QUILLON_ACCELERATE/);
});
