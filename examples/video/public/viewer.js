import { openChannels } from 'quillon/channels';
import { contextOf, find, show } from './dom.js';
import { CODEC, QUALITIES, viewerLayout } from './layout.js';
import { openSession, transportOf } from './session.js';

/**
 * Plays the feed in `card`, and returns its session.
 * @param {HTMLElement} card
 * @param {string} kbps
 */
export async function watch(card, kbps) {
  const session = await openSession(`/watch?kbps=${kbps}`);
  const { video, seen } = openChannels(session, viewerLayout);
  const canvas = find(card, 'canvas', HTMLCanvasElement);
  const context = contextOf(canvas);
  let frames = 0;
  /** @type {number | undefined} */
  let newest;

  // Each group arrives from its key frame on and with no gap, so the decoder never sees a broken sequence.
  const decoder = new VideoDecoder({
    output(frame) {
      const { displayWidth, displayHeight } = frame;
      context.drawImage(frame, 0, 0, canvas.width, canvas.height);
      frame.close();
      card.dataset.quality = displayWidth === QUALITIES.high.width ? 'high' : 'low';
      show(card, { quality: `${displayWidth}×${displayHeight}`, frames: ++frames });
    },
    error: (error) => show(card, { quality: error.message }),
  });
  decoder.configure({ codec: CODEC, optimizeForLatency: true });
  video.onmessage = ({ timestamp, data }, { key }) => {
    newest = timestamp;
    if (decoder.state === 'configured')
      decoder.decode(new EncodedVideoChunk({ type: key ? 'key' : 'delta', timestamp, data }));
  };

  // Reports go on when frames stop: that is when the server most needs them.
  const timer = setInterval(() => {
    if (newest !== undefined) seen.send(newest);
    show(card, { rate: `${Math.round(video.getStats().receiveRate / 125)} kbit/s`, transport: transportOf(session) });
  }, 100);
  const stop = () => {
    clearInterval(timer);
    if (decoder.state !== 'closed') decoder.close();
  };
  video.closed.then(stop, stop);
  return session;
}
