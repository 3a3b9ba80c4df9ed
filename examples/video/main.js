// Live video in two qualities, of which the server picks one for each viewer: npm run example:video
import { Broadcast, openChannels } from 'quillon/channels';
import { serve } from '../page/serve.js';
import { Chooser } from './chooser.js';
import { publisherLayout, QUALITY_NAMES, video, viewerLayout } from './public/layout.js';

/** @import { WebTransportRequest, WebTransportSession } from 'quillon' */
/** @import { Channel } from 'quillon/channels' */
/** @import { Frame } from './public/layout.js' */

const feeds = { high: new Broadcast(video), low: new Broadcast(video) };
/** @type {Set<{ channel: Channel<Frame>, feed: typeof feeds.low, chooser: Chooser }>} */
const viewers = new Set();
/** @type {WebTransportSession | undefined} */
let publisher;
let newestTimestamp = 0;

/**
 * @param {'high' | 'low'} quality
 * @param {Frame} frame
 * @param {boolean} key
 */
function relay(quality, frame, key) {
  newestTimestamp = frame.timestamp;
  feeds[quality].send(frame, { key });
  if (!key) return;
  // A decoder can change quality only at a key frame. Joining a feed now starts with the one just sent.
  for (const viewer of viewers) {
    if (viewer.chooser.quality !== quality || viewer.feed === feeds[quality]) continue;
    viewer.feed.delete(viewer.channel);
    viewer.feed = feeds[quality];
    viewer.feed.add(viewer.channel);
  }
}

/**
 * The newest page to send is the source. A request is not enough: `connect` may try two, and keep one.
 * @param {WebTransportRequest} request
 */
function publish(request) {
  const session = request.accept();
  const channels = openChannels(session, publisherLayout);
  for (const quality of QUALITY_NAMES) {
    channels[quality].onmessage = (frame, { key }) => {
      if (publisher !== session) publisher?.close({ reason: 'Another page is the source now.' });
      publisher = session;
      relay(quality, frame, key);
    };
  }
}

/**
 * `kbps` stands in for a slow link. The chooser is not told of it: it goes by what the viewer reports.
 * @param {WebTransportRequest} request
 * @param {number} kbps
 */
async function watch(request, kbps) {
  const maxBytesPerSecond = kbps >= 1 ? kbps * 125 : undefined;
  const channels = openChannels(request.accept(), { ...viewerLayout, video: { ...video, maxBytesPerSecond } });
  const viewer = { channel: channels.video, feed: feeds.low, chooser: new Chooser() };
  viewer.feed.add(viewer.channel);
  viewers.add(viewer);
  channels.seen.onmessage = (timestamp) => {
    const roundTrip = 1000 * (viewer.channel.getStats().rtt ?? 0);
    viewer.chooser.observe(newestTimestamp, newestTimestamp - timestamp - roundTrip);
  };
  await viewer.channel.closed.catch(() => {});
  viewers.delete(viewer);
}

await serve(new URL('public', import.meta.url), (request) => {
  const [path, query] = request.url.split('?');
  if (path === '/publish') return publish(request);
  if (path === '/watch') return watch(request, Number(new URLSearchParams(query).get('kbps')));
  request.reject(404);
});
