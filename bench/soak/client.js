// One client of the soak: a few workers, each of which picks jobs at random until it is told to stop.
import { setTimeout as sleep } from 'node:timers/promises';
import { SeededRandom } from '../../test/support/random.js';
import { closeAgents, REQUEST_JOBS } from './requests.js';
import { open, SESSION_JOBS } from './sessions.js';
import { count, miss, obey } from './witness.js';

const { seed, workers, meanPause } = JSON.parse(process.env.SOAK);
const JOBS = Object.entries({ ...REQUEST_JOBS, ...SESSION_JOBS });
const JOB_TIMEOUT = 60_000;
let isStopping = false;

async function attempt(name, work) {
  let timer;
  const timeout = new Promise((_, reject) => {
    timer = setTimeout(reject, JOB_TIMEOUT, new Error('it never settled'));
  });
  try {
    await Promise.race([work, timeout]);
    count(name);
  } catch (error) {
    miss(name, error);
  }
  clearTimeout(timer);
}

async function work(random) {
  // These last for the whole run, so that a leak inside a session or a connection shows too.
  const lasting = [await open(random, '/streams', false), await open(random, '/streams', true)];
  while (!isStopping) {
    const [name, job] = random.pick(JOBS);
    // A generator for each job keeps the order of jobs the same, whatever the timing.
    await attempt(name, job(new SeededRandom(random.uint32()), lasting));
    await sleep(random.below(2 * meanPause));
  }
  for (const session of lasting) session.close();
}

const seeds = new SeededRandom(seed);
const working = Promise.all(Array.from({ length: workers }, () => work(new SeededRandom(seeds.uint32()))));

obey(async () => {
  isStopping = true;
  await working;
  closeAgents();
  // Connections linger while they close.
  await sleep(3000);
});
