// Bun and Deno copy Node's API and report a version of Node, but have their own sockets beneath it.

export const IS_BUN: boolean = 'bun' in process.versions;
export const IS_DENO: boolean = 'deno' in process.versions;
export const IS_NODE: boolean = !IS_BUN && !IS_DENO;
