export const IS_WINDOWS = process.platform === 'win32';

/** Options of a test or an assertion that Windows skips, for want of `what`. */
export const needsPosix = (what) => (IS_WINDOWS ? { skip: `Windows has no ${what}` } : {});

/** libuv drops the error that tells a UDP socket on Windows of a closed port. */
export const needsIcmp = needsPosix('report of a closed UDP port');
