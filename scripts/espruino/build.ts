import { copyFileSync, mkdirSync, writeFileSync } from 'node:fs';
import { compile, link, SOURCE } from './bundle.ts';
import { findSizeFault, findTraps } from './check.ts';
import { tokenise } from './tokenise.ts';

const directory = new URL('../../dist/espruino/', import.meta.url);
const linked = await link();
const code = await compile(linked.code, linked.marks);
const tokens = tokenise(code);
// Traps are looked for before shortening, since aliases hide the names by which most traps show.
const faults = [...findTraps(linked.code), ...findSizeFault(tokens)];
if (faults.length > 0) throw new Error(`The module is not fit for Espruino:\n${faults.join('\n')}`);
mkdirSync(directory, { recursive: true });
writeFileSync(new URL('sdcard-fs.js', directory), code);
writeFileSync(new URL('sdcard-fs.bin', directory), tokens, 'latin1');
copyFileSync(new URL('api.d.ts', SOURCE), new URL('sdcard-fs.d.ts', directory));
console.log(`dist/espruino/sdcard-fs.bin: ${tokens.length} bytes, from ${code.length} of text`);
