// Settings of the kernel and changes of user, each in a network namespace of its own. hosts/app.js plays the scenes.
import { join } from 'node:path';
import t from 'tap';
import { IS_ROOT, needs, program, run } from '../launch/index.js';

const APP = join(import.meta.dirname, 'hosts/app.js');

async function play(scene) {
  const { stdout, stderr } = await run('unshare', ['--net', process.execPath, APP, scene, program('ip')]);
  return stdout.trim() || stderr;
}

t.test('in network namespaces', IS_ROOT ? needs('ip') : { skip: 'namespaces need root' }, async (t) => {
  t.equal(await play('dropRoot'), '3.0 ::ffff:127.0.0.1', 'listen(443) and setuid in one tick');
  t.equal(await play('dropRootInWorker'), '3.0 ::ffff:127.0.0.1', 'a worker that is not root gets port 443');
  t.equal(await play('bindv6only'), '3.0 ::ffff:127.0.0.1, 3.0 ::ffff:127.0.0.1, 3.0 ::1', 'bindv6only');
  t.equal(await play('addressReturns'), 'closed, same connection', 'an address goes and comes back');
});
