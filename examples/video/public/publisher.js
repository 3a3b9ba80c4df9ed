import { openChannels } from 'quillon/channels';
import { contextOf, find, show } from './dom.js';
import { CODEC, publisherLayout, QUALITIES, QUALITY_NAMES } from './layout.js';
import { drawScene } from './scene.js';
import { openSession } from './session.js';

/** @import { Channel } from 'quillon/channels' */
/** @import { Frame } from './layout.js' */

const FRAMES_PER_SECOND = 24;
const KEY_INTERVAL = 1000;

/**
 * @param {Channel<Frame>} channel
 * @param {typeof QUALITIES.high} quality
 * @param {(error: Error) => void} onError
 */
function createEncoder(channel, quality, onError) {
  const encoder = new VideoEncoder({
    output(chunk) {
      const data = new Uint8Array(chunk.byteLength);
      chunk.copyTo(data);
      channel.send({ timestamp: chunk.timestamp, data }, { key: chunk.type === 'key' });
    },
    error: onError,
  });
  encoder.configure({ ...quality, codec: CODEC, framerate: FRAMES_PER_SECOND, latencyMode: 'realtime' });
  return encoder;
}

/**
 * Sends what the card's canvas shows, in each quality, until the session ends.
 * @param {HTMLElement} card
 */
export async function publish(card) {
  const session = await openSession('/publish');
  const channels = openChannels(session, publisherLayout);
  /** @param {Error} error */
  const report = (error) => show(card, { status: error.message });
  const encoders = QUALITY_NAMES.map((name) => createEncoder(channels[name], QUALITIES[name], report));
  show(card, { status: `Sending VP8 at ${FRAMES_PER_SECOND} frames a second, with a key frame each second.` });

  const camera = Object.assign(document.createElement('video'), { muted: true });
  const useCamera = async () => {
    camera.srcObject = await navigator.mediaDevices.getUserMedia({ video: { width: 640, height: 360 } });
    await camera.play();
  };
  find(card, 'button', HTMLButtonElement).onclick = () => useCamera().catch(report);

  const canvas = find(card, 'canvas', HTMLCanvasElement);
  const context = contextOf(canvas);
  let nextKey = 0;
  const timer = setInterval(() => {
    if (encoders.some((encoder) => encoder.encodeQueueSize > 1)) return;
    const now = performance.now();
    if (camera.paused) drawScene(context, now / 1000);
    else context.drawImage(camera, 0, 0, canvas.width, canvas.height);
    const keyFrame = now >= nextKey;
    if (keyFrame) nextKey = now + KEY_INTERVAL;
    const frame = new VideoFrame(canvas, { timestamp: Math.round(1000 * now) });
    for (const encoder of encoders) encoder.encode(frame, { keyFrame });
    frame.close();
    for (const name of QUALITY_NAMES)
      show(card, { [name]: `${Math.round(channels[name].getStats().sendRate / 125)} kbit/s` });
  }, 1000 / FRAMES_PER_SECOND);

  const { reason } = await session.closed.finally(() => {
    clearInterval(timer);
    for (const encoder of encoders) if (encoder.state !== 'closed') encoder.close();
    if (camera.srcObject instanceof MediaStream) for (const track of camera.srcObject.getTracks()) track.stop();
  });
  show(card, { status: reason });
}
