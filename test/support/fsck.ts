// fsck, run by one small shell that stays. Starting it from Node copies Node's page tables each time, which
// costs far more than fsck itself, and the power-cut tests ask thousands of times.
import { execFileSync, spawn } from 'node:child_process';
import { closeSync, mkdtempSync, openSync, readSync, rmSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { TOOL_ENV } from './tools.ts';

const SCRIPT = `exec <"$1" >"$2" 2>&1; ulimit -t 100
while read -r tool flag path; do "$tool" "$flag" "$path" </dev/null; printf '\\0%s\\0' $?; done`;

let shell;
const chunk = Buffer.alloc(1 << 16);

function startShell() {
  const directory = mkdtempSync(join(tmpdir(), 'sdcard-fs-fsck-'));
  const pipes = ['questions', 'answers'].map((name) => join(directory, name));
  execFileSync('mkfifo', pipes);
  // It ends when this process does, since that closes its input.
  spawn('sh', ['-c', SCRIPT, 'sh', ...pipes], { env: TOOL_ENV, stdio: 'ignore' }).unref();
  const opened = { questions: openSync(pipes[0], 'w'), answers: openSync(pipes[1], 'r') };
  rmSync(directory, { recursive: true });
  return opened;
}

/** The status and output of `fsck.fat -n` or `fsck.exfat -n`, or of the repair that each makes unasked. */
export function runFsck(type, path, { repair = false } = {}) {
  const [tool, yes] = type === 'exfat' ? ['fsck.exfat', '-y'] : ['fsck.fat', '-a'];
  shell ??= startShell();
  writeSync(shell.questions, `${tool} ${repair ? yes : '-n'} ${path}\n`);
  for (let text = ''; ; ) {
    const count = readSync(shell.answers, chunk);
    if (count === 0) {
      for (const fd of Object.values(shell)) closeSync(fd);
      shell = undefined;
      throw new Error(`the shell that runs fsck has ended: ${text}`);
    }
    text += chunk.toString('utf8', 0, count);
    const end = /\0(\d+)\0$/.exec(text);
    if (end) return { status: Number(end[1]), output: text.slice(0, end.index) };
  }
}
