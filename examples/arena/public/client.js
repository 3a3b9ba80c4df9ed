import { openChannels } from 'quillon/channels';
import { HEIGHT, layout, WIDTH } from './layout.js';
import { openSession, show, transportOf } from './session.js';
import { colorOf, View } from './view.js';

const KEYS = {
  ArrowLeft: [-1, 0],
  ArrowRight: [1, 0],
  ArrowUp: [0, -1],
  ArrowDown: [0, 1],
  KeyA: [-1, 0],
  KeyD: [1, 0],
  KeyW: [0, -1],
  KeyS: [0, 1],
};

const canvas = document.querySelector('canvas');
const view = new View(canvas);
const session = await openSession('/arena').catch((error) => {
  show(document, { status: error.message });
  throw error;
});
const { input, state, sparks, news, say } = openChannels(session, layout);

show(document, { status: 'Collect the orbs. Steer with the arrow keys, or hold the pointer down.' });
state.closed.catch(() => {}).then(() => show(document, { status: 'Disconnected. Reload to play again.' }));

function element(tag, text, hue) {
  const created = Object.assign(document.createElement(tag), { textContent: text });
  if (hue !== undefined) created.style.color = colorOf(hue);
  return created;
}

function row(...children) {
  const item = document.createElement('li');
  item.append(...children);
  return item;
}

state.onmessage = (snapshot) => view.update(snapshot);
sparks.onmessage = (spark) => view.addSpark(spark);
news.onmessage = ({ you, roster, said }) => {
  if (you) view.ownId = you;
  if (roster) view.roster = new Map(roster.map((player) => [player.id, player]));
  if (!said) return;
  const chat = document.querySelector('#chat');
  chat.append(row(element('b', said.name, said.hue), said.text));
  if (chat.children.length > 100) chat.firstChild.remove();
  chat.scrollTop = chat.scrollHeight;
};

document.querySelector('form').onsubmit = (event) => {
  event.preventDefault();
  const { text } = event.target.elements;
  if (text.value) say.send(text.value);
  text.value = '';
};

const pressed = new Set();
let pointer;
addEventListener('keydown', (event) => {
  if (!KEYS[event.code] || event.target.matches('input')) return;
  event.preventDefault();
  pressed.add(event.code);
});
addEventListener('keyup', (event) => pressed.delete(event.code));
addEventListener('blur', () => pressed.clear());
for (const type of ['pointerdown', 'pointermove', 'pointerup', 'pointerleave']) {
  canvas.addEventListener(type, ({ buttons, offsetX, offsetY }) => {
    const isDown = buttons > 0 && type !== 'pointerleave';
    pointer = isDown && { x: (offsetX * WIDTH) / canvas.clientWidth, y: (offsetY * HEIGHT) / canvas.clientHeight };
  });
}

function direction() {
  const own = view.ships.get(view.ownId);
  if (pointer && own) return [(pointer.x - own.x) / 60, (pointer.y - own.y) / 60];
  return [...pressed].reduce(([x, y], code) => [x + KEYS[code][0], y + KEYS[code][1]], [0, 0]);
}

// `latest` sends nothing twice, so the input is repeated: a lost one is made up for by the next.
setInterval(() => input.send(direction()), 1000 / 30);

setInterval(() => {
  const { rtt, receiveLoss, receiveRate } = state.getStats();
  show(document, {
    transport: transportOf(session),
    rtt: rtt === null ? '–' : `${rtt.toFixed(1)} ms`,
    loss: `${(100 * receiveLoss).toFixed(1)}%`,
    rate: `${(receiveRate / 1000).toFixed(1)} KB/s`,
  });
  const rows = view
    .players()
    .sort((a, b) => b.score - a.score)
    .map(({ label, hue, score, x, y }) => {
      const item = row(element('span', label, hue), element('span', score));
      item.title = `at ${Math.round(x)}, ${Math.round(y)}`;
      return item;
    });
  document.querySelector('#scores').replaceChildren(...rows);
}, 250);
