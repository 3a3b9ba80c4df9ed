import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { Check, payload, randomPart } from './payload.js';

/** One download or upload by curl, which may be killed on the way. Resolves to what it was, and the bytes checked. */
export async function runCurl(program, url, random) {
  const { offset, length } = randomPart(random, 200_000);
  const expected = payload(offset, length);
  const isUpload = random.chance(0.5);
  const target = isUpload ? ['--data-binary', '@-', `${url}/echo`] : [`${url}/whole/${offset}/${length}`];
  const options = ['--disable', '--silent', '--show-error', '--noproxy', '*', '--insecure', '--max-time', '60'];
  const curl = spawn(program, [...options, '--http3-only', ...target]);
  const ending = Promise.all([once(curl, 'close'), text(curl.stderr)]);
  curl.stdin.on('error', () => {}).end(isUpload ? expected : undefined);
  if (random.chance(0.25)) curl.stdout.once('readable', () => curl.kill('SIGKILL'));
  const check = new Check(expected);
  for await (const chunk of curl.stdout) check.add(chunk);
  const [[code, signal], errors] = await ending;
  if (signal === 'SIGKILL') return { name: 'curls killed', bytes: check.received };
  if (code !== 0) throw new Error(`curl exited with ${code ?? signal}: ${errors}`);
  check.end();
  return { name: isUpload ? 'uploads by curl' : 'downloads by curl', bytes: check.received };
}
