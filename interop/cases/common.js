export const KB = 1000;
export const MB = 1000 * KB;

export const SMALL = { files: [KB] };

/** Lasts about half a second on any machine, so that something can happen in the middle of it. */
export const PACED = { work: { files: [500 * KB] }, network: { delay: 5, rate: 8e6 } };

/** `settings` for both ends. */
export const both = (settings) => ({ client: settings, server: settings });
export const PLAIN = { client: {}, server: {}, quillon: {} };

export const count = (length, value) => Array.from({ length }, () => value);
export const totalSize = (datagrams) => datagrams.reduce((sum, { bytes }) => sum + bytes.length, 0);
export const sentBy = (from, { datagrams }) => datagrams.filter((datagram) => datagram.from === from);
