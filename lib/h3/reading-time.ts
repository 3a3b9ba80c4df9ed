import type { Fields } from './api.js';
import { BROWSER_BUFFER, BROWSER_BUFFER_ENCODED, SLOWEST_READER } from './limits.js';
import { fieldValue } from './message.js';

/** What a browser loads for itself, as fast as it arrives. A page's `fetch` and its media are read at their own pace. */
const EAGER_DESTINATIONS: readonly (string | undefined)[] = ['script', 'style', 'image', 'font'];

/**
 * How long a client may take to read a response of `size` bytes that it has acknowledged, in milliseconds.
 *
 * Most clients drop unread data when their connection closes, and nothing on the wire says that there is none. Browsers
 * never close after GOAWAY, so waiting for every client would hold up every shutdown. But they keep a known amount.
 */
export function readingTime(size: number, request: Fields, response: Fields): number {
  if (!isFromBrowser(request)) return (1000 * size) / SLOWEST_READER;
  if (size <= BROWSER_BUFFER_ENCODED || EAGER_DESTINATIONS.includes(fieldValue(request, 'sec-fetch-dest'))) return 0;
  return size <= BROWSER_BUFFER && fieldValue(response, 'content-encoding') === undefined ? 0 : Infinity;
}

/** Scripts often borrow a browser's name, but seldom the Fetch Metadata that it sends with it. */
function isFromBrowser(request: Fields): boolean {
  const agent = fieldValue(request, 'user-agent');
  return agent?.startsWith('Mozilla/') === true && fieldValue(request, 'sec-fetch-dest') !== undefined;
}
