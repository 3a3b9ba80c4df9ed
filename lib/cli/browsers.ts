// Finds an installed browser.
import { statSync } from 'node:fs';
import { homedir } from 'node:os';
import { posix, win32 } from 'node:path';
import { codedError } from '../node/internal.js';

export interface Browser {
  readonly path: string;
  readonly isFirefox: boolean;
}

/** What the search depends on, so that tests can stand in for other systems. */
export interface System {
  readonly platform: NodeJS.Platform;
  readonly env: NodeJS.ProcessEnv;
  readonly home: string;
  isFile(path: string): boolean;
}

interface Places {
  readonly commands: readonly string[];
  /** Below an Applications folder. */
  readonly macOs: string;
  /** Below a folder of programs. */
  readonly windows: string;
}

/** In the order of preference. */
const PLACES: Readonly<Record<string, Places>> = {
  chrome: {
    commands: ['google-chrome', 'google-chrome-stable', 'chrome'],
    macOs: 'Google Chrome.app/Contents/MacOS/Google Chrome',
    windows: 'Google/Chrome/Application/chrome.exe',
  },
  chromium: {
    commands: ['chromium', 'chromium-browser'],
    macOs: 'Chromium.app/Contents/MacOS/Chromium',
    windows: 'Chromium/Application/chrome.exe',
  },
  edge: {
    commands: ['microsoft-edge', 'microsoft-edge-stable', 'msedge'],
    macOs: 'Microsoft Edge.app/Contents/MacOS/Microsoft Edge',
    windows: 'Microsoft/Edge/Application/msedge.exe',
  },
  firefox: {
    commands: ['firefox', 'firefox-esr'],
    macOs: 'Firefox.app/Contents/MacOS/firefox',
    windows: 'Mozilla Firefox/firefox.exe',
  },
};

export const BROWSER_NAMES: readonly string[] = Object.keys(PLACES);
export const SNAP_COMMANDS = '/snap/bin';

function isFile(path: string): boolean {
  try {
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

function pathsOf(commands: readonly string[], { platform, env }: System): string[] {
  const [{ join, delimiter, isAbsolute }, suffix] = platform === 'win32' ? [win32, '.exe'] : [posix, ''];
  // A relative entry would let the current folder supply the browser.
  const folders = (env.PATH ?? '').split(delimiter).filter(isAbsolute);
  return commands.flatMap((command) => folders.map((folder) => join(folder, command + suffix)));
}

function candidatesOf({ commands, macOs, windows }: Places, system: System): string[] {
  const { platform, env, home } = system;
  const onPath = pathsOf(commands, system);
  if (platform === 'darwin') {
    return [...onPath, posix.join('/Applications', macOs), posix.join(home, 'Applications', macOs)];
  }
  if (platform === 'win32') {
    const folders = [env.ProgramFiles, env['ProgramFiles(x86)'], env.LOCALAPPDATA];
    return [...onPath, ...folders.flatMap((folder) => (folder ? win32.join(folder, windows) : []))];
  }
  // Ubuntu's /usr/bin/firefox is a script that starts the snap, which needs its profile in a place of its own.
  const snap = posix.join(SNAP_COMMANDS, commands[0]);
  return [...onPath.filter((path) => !path.startsWith('/usr/bin/')), snap, ...onPath];
}

/** `wanted` is one of `BROWSER_NAMES`, a command or a path. Default: the first that is installed. */
export function findBrowser(
  wanted: string | undefined,
  system: System = { platform: process.platform, env: process.env, home: homedir(), isFile },
): Browser {
  const names = BROWSER_NAMES.filter((name) => name === (wanted?.toLowerCase() ?? name));
  const candidates = names.flatMap((name) => candidatesOf(PLACES[name], system));
  if (wanted && names.length === 0) candidates.push(...(/[/\\]/.test(wanted) ? [wanted] : pathsOf([wanted], system)));
  const path = candidates.find(system.isFile);
  if (path) return { path, isFirefox: /firefox|librewolf/i.test(win32.basename(path)) };
  const missing = wanted ? `The browser ${wanted} was not found` : 'No Chrome, Chromium, Edge or Firefox was found';
  throw codedError('ERR_QUILLON_NO_BROWSER', `${missing}. Install it, or give its path with --browser`);
}
