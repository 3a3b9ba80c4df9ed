// Installs the outside programs that interop/suites and the benchmarks need: all of them, or those named.
import { installPeers } from './launch/programs.js';

installPeers(process.argv.length > 2 ? process.argv.slice(2) : undefined);
