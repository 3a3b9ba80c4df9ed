export type {
  Channel,
  ChannelError,
  ChannelOptions,
  ChannelSession,
  ChannelStats,
  Channels,
  Codec,
  Delivery,
  Layout,
} from './api.js';
export { Broadcast } from './broadcast.js';
export { json } from './json.js';
export { openChannels } from './open.js';
