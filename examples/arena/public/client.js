import { delivered, stayConnected } from 'quillon/channels';
import { Controls } from './controls.js';
import { find, show } from './dom.js';
import { layout } from './layout.js';
import { openSession, transportOf } from './session.js';
import { colorOf, View } from './view.js';

/** @import { Channels } from 'quillon/channels' */
/** @import { News } from './layout.js' */

const canvas = find(document, 'canvas', HTMLCanvasElement);
const chat = find(document, '#chat', HTMLElement);
const textField = find(document, 'input', HTMLInputElement);
const view = new View(canvas);
const controls = new Controls(canvas);

const client = stayConnected((signal) => openSession('/arena', signal), layout, { maxDelay: 2000 });

/** @param {Channels<typeof layout>} channels */
client.onopen = (channels) => {
  show(document, { status: 'Collect the orbs. Steer with the arrow keys, or hold the pointer down.' });
  view.clear();
  // While the client moves to a new server, the old one can still send for a moment. Its world is gone.
  const isCurrent = () => client.channels === channels;
  channels.state.onmessage = (state) => isCurrent() && view.update(state);
  channels.pointers.onmessage = (pointer) => isCurrent() && view.pointers.set(pointer.id, pointer);
  channels.sparks.onmessage = (spark) => view.addSpark(spark);
  channels.news.onmessage = (news) => isCurrent() && showNews(news);
};

client.onclose = () => show(document, { status: 'The connection was lost. Reconnecting…' });

client.closed.then(
  () => show(document, { status: 'You have left. Reload to play again.' }),
  (error) => show(document, { status: `${error.message}. Reload to try again.` }),
);

find(document, 'form', HTMLFormElement).onsubmit = (event) => {
  event.preventDefault();
  // What cannot be sent now stays in the field.
  if (textField.value && client.channels?.say.send(textField.value)) textField.value = '';
};

find(document, '#leave', HTMLButtonElement).onclick = async () => {
  const say = client.channels?.say;
  // Closing gives up what is still under way, so the last words are waited for.
  if (say?.send('Goodbye!')) await delivered(say);
  client.close();
};

// `latest` sends nothing twice, so these are repeated: a lost one is made up for by the next.
setInterval(() => {
  const { pointer } = controls;
  client.channels?.input.send(controls.direction(view.ships.get(view.ownId)));
  if (pointer) client.channels?.pointers.send({ id: view.ownId, ...pointer });
}, 1000 / 30);

setInterval(() => {
  showConnection();
  showScores();
}, 250);

/**
 * @param {string} tag
 * @param {string | number} text
 * @param {number} [hue]
 */
function element(tag, text, hue) {
  const created = Object.assign(document.createElement(tag), { textContent: `${text}` });
  if (hue !== undefined) created.style.color = colorOf(hue);
  return created;
}

/** @param {(Node | string)[]} children */
function row(...children) {
  const item = document.createElement('li');
  item.append(...children);
  return item;
}

/** @param {News} news */
function showNews({ you, roster, said }) {
  if (you) view.ownId = you;
  if (roster) view.setRoster(roster);
  if (!said) return;
  chat.append(row(element('b', said.name, said.hue), said.text));
  if (chat.children.length > 100) chat.firstChild?.remove();
  chat.scrollTop = chat.scrollHeight;
}

function showConnection() {
  const { channels, session } = client;
  if (!channels || !session) return show(document, { transport: '–', rtt: '–', loss: '–', rate: '–' });
  const { rtt, receiveLoss, receiveRate } = channels.state.getStats();
  show(document, {
    transport: transportOf(session),
    rtt: rtt === null ? '–' : `${rtt.toFixed(1)} ms`,
    loss: `${(100 * receiveLoss).toFixed(1)}%`,
    rate: `${(receiveRate / 1000).toFixed(1)} KB/s`,
  });
}

function showScores() {
  const rows = view
    .players()
    .sort((a, b) => b.score - a.score)
    .map(({ id, label, hue, score, x, y }) => {
      const item = row(element('span', label, hue), element('span', score));
      const pointer = view.pointers.get(id);
      item.title = `at ${x}, ${y}${pointer ? `, pointing at ${pointer.x}, ${pointer.y}` : ''}`;
      return item;
    });
  find(document, '#scores', HTMLElement).replaceChildren(...rows);
}
