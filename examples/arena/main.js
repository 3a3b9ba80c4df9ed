// A multiplayer arena in which the server alone decides what happens: npm run example:arena
import { Broadcast, openChannels } from 'quillon/channels';
import { serve } from '../page/serve.js';
import { layout, MAX_PLAYERS } from './public/layout.js';
import { World } from './world.js';

/** @import { WebTransportRequest } from 'quillon' */

const TICKS_PER_SECOND = 60;
const CHAT_INTERVAL = 200;

const world = new World();
const everyone = {
  state: new Broadcast(layout.state),
  pointers: new Broadcast(layout.pointers),
  sparks: new Broadcast(layout.sparks),
  news: new Broadcast(layout.news),
};

let isAnnouncing = false;

/** However fast players come and go, the others get ten rosters a second at most. */
function announceRoster() {
  if (isAnnouncing) return;
  isAnnouncing = true;
  setTimeout(() => {
    isAnnouncing = false;
    everyone.news.send({ roster: [...world.ships].map(({ id, name, hue }) => ({ id, name, hue })) });
  }, 100);
}

/** @param {WebTransportRequest} request */
async function play(request) {
  if (request.url !== '/arena') return request.reject(404);
  if (everyone.state.size >= MAX_PLAYERS) return request.reject(503);
  const channels = openChannels(request.accept(), layout);
  const ship = world.addShip();
  everyone.state.add(channels.state);
  everyone.pointers.add(channels.pointers);
  everyone.sparks.add(channels.sparks);
  everyone.news.add(channels.news);
  channels.news.send({ you: ship.id });
  announceRoster();

  channels.input.onmessage = (direction) => {
    ship.direction = direction;
  };
  channels.pointers.onmessage = ({ x, y }) => {
    // The id is the server's own, so that nobody can move another's pointer.
    everyone.pointers.send({ id: ship.id, x, y }, { except: channels.pointers });
  };
  let mayTalkAt = 0;
  channels.say.onmessage = (text) => {
    // Everyone must take all that is said, so nobody may say much.
    if (typeof text !== 'string' || performance.now() < mayTalkAt) return;
    mayTalkAt = performance.now() + CHAT_INTERVAL;
    everyone.news.send({ said: { name: ship.name, hue: ship.hue, text } });
  };

  await channels.state.closed.catch((error) =>
    console.log(`${ship.name} was cut off: ${JSON.stringify(error.message)}`),
  );
  world.ships.delete(ship);
  everyone.pointers.forget(ship.id);
  announceRoster();
}

for (const name of ['Comet (bot)', 'Nova (bot)', 'Pulsar (bot)']) world.addShip(name);
await serve(new URL('public', import.meta.url), play);

setInterval(() => {
  if (everyone.state.size === 0) return;
  world.step(1 / TICKS_PER_SECOND, ({ hue }, { x, y }) => everyone.sparks.send({ x, y, hue }));
  everyone.state.send(world.snapshot());
}, 1000 / TICKS_PER_SECOND);
