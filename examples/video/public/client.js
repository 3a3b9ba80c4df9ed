import { find, show } from './dom.js';
import { publish } from './publisher.js';
import { watch } from './viewer.js';

const source = find(document, '#source', HTMLElement);
publish(source).catch((error) => show(source, { status: error.message }));

for (const selector of ['#first', '#second']) {
  const card = find(document, selector, HTMLElement);
  const speed = find(card, 'select', HTMLSelectElement);
  /** @type {{ close(): void } | undefined} */
  let session;
  const watchAtSpeed = async () => {
    speed.disabled = true;
    session?.close();
    session = await watch(card, speed.value);
    speed.disabled = false;
  };
  speed.onchange = watchAtSpeed;
  watchAtSpeed();
}
