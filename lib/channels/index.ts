export type {
  Channel,
  ChannelError,
  ChannelOf,
  ChannelOptions,
  ChannelSession,
  ChannelStats,
  Channels,
  Codec,
  Delivery,
  Layout,
  MessageInfo,
  SendOptions,
} from './api.js';
export { Broadcast } from './broadcast.js';
export { json } from './json.js';
export { openChannels } from './open.js';
