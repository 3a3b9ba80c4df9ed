// Reads the QPACK offline interop files, which lie beside the checkout where they are present at all.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Writer } from '../../dist/bytes/index.js';
import { QpackDecoder, QpackEncoder } from '../../dist/qpack/index.js';

export const FOLDER = join(import.meta.dirname, '../../../shared/qpack-interop');
export const MISSING = !existsSync(FOLDER) && '../shared/qpack-interop is absent';
/** The smallest output of six public encoders, with a table of 4,096 bytes and every section acknowledged at once. */
export const BEST_SIZES = { 'fb-req-hq': 49_313, 'fb-resp-hq': 53_084, 'netbsd-hq': 824 };

/** The field lists of a QIF. */
export function readLists(name) {
  const text = readFileSync(join(FOLDER, 'qifs', `${name}.qif`), 'latin1').replace(/^#.*\n/gm, '');
  const field = (line) => [line.slice(0, line.indexOf('\t')), line.slice(line.indexOf('\t') + 1)];
  const lists = text.split('\n\n').map((block) => block.split('\n').filter(Boolean).flatMap(field));
  return lists.filter((list) => list.length > 0);
}

/** Sends `lists` through our encoder and decoder, each acknowledged at once. */
export function roundTrip(lists, capacity = 4096, blockedStreams = 100) {
  const encoder = new QpackEncoder();
  const decoder = new QpackDecoder(capacity, blockedStreams);
  encoder.configure(capacity, blockedStreams);
  const writers = [new Writer(4096), new Writer(4096), new Writer(4096)];
  const [section, instructions, acknowledgments] = writers;
  let size = 0;
  const decoded = lists.map((list, i) => {
    for (const writer of writers) writer.offset = 0;
    encoder.encode(4 * i, list, section, instructions);
    size += section.offset + instructions.offset;
    decoder.receive(instructions.finish());
    const fields = decoder.decode(4 * i, section.finish(), Number.POSITIVE_INFINITY, acknowledgments);
    decoder.acknowledgeInsertions(acknowledgments);
    encoder.receive(acknowledgments.finish());
    return fields;
  });
  return { size, decoded };
}
