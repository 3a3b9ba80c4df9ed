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
  ReconnectingClient,
  ReconnectOptions,
  SendOptions,
} from './api.js';
export { Broadcast } from './broadcast.js';
export { delivered } from './delivered.js';
export { json } from './json.js';
export { openChannels } from './open.js';
export { stayConnected } from './reconnect.js';
