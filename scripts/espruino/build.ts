import { copyFileSync, mkdirSync, writeFileSync } from 'node:fs';
import { buildBundle, SOURCE } from './bundle.ts';
import { findFaults } from './check.ts';

const directory = new URL('../../dist/espruino/', import.meta.url);
const code = await buildBundle();
const faults = findFaults(code);
if (faults.length > 0) throw new Error(`The module is not fit for Espruino:\n${faults.join('\n')}`);
mkdirSync(directory, { recursive: true });
writeFileSync(new URL('sdcard-fs.js', directory), code);
copyFileSync(new URL('api.d.ts', SOURCE), new URL('sdcard-fs.d.ts', directory));
console.log(`dist/espruino/sdcard-fs.js: ${code.length} bytes`);
