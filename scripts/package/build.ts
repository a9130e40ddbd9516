import { chmodSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { writeCode, writeDeclarations } from './compile.ts';
import { manifest, ROOT } from './manifest.ts';

const dist = join(ROOT, 'dist');
rmSync(dist, { recursive: true, force: true });
await writeCode(dist);
writeDeclarations(dist);
for (const command of Object.values(manifest.bin)) chmodSync(join(ROOT, command), 0o755);
