import { publish } from './publisher.js';
import { show } from './session.js';
import { watch } from './viewer.js';

const source = document.querySelector('#source');
publish(source).catch((error) => show(source, { status: error.message }));

for (const card of document.querySelectorAll('.viewer')) {
  const speed = card.querySelector('select');
  let session;
  speed.onchange = async () => {
    speed.disabled = true;
    session?.close();
    session = await watch(card, speed.value);
    speed.disabled = false;
  };
  speed.onchange();
}
